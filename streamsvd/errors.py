"""What the package raises, and the checks of settings that several stages share."""

import difflib
import textwrap
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from streamsvd.machine import memory_limit

# Sums of squares of larger values could overflow, and those of smaller ones lose digits.
LARGEST_VALUE = 1e100
SMALLEST_VALUE = 1e-140


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""

    __module__ = "streamsvd"


class SettingError(InputError):
    """A setting that is wrong whatever the data. The command line treats it as bad usage."""


class TooFewRows(InputError):
    """The rows so far give no answer, and later ones may."""


class DamagedInput(InputError):
    """The bytes ended early or could not be decoded. All that was yielded before is sound."""


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than was asked for. What it reports of its error holds."""

    __module__ = "streamsvd"


class OutOfRange(ArithmeticError):
    """A block holds NaN, infinity, or a value whose square could overflow."""


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, refusing anything else and anything below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_one_of(name: str, value: object, known: tuple[str, ...]) -> None:
    if value not in known:
        raise SettingError(f"{name} must be {' or '.join(map(repr, known))}, not {value!r}.")


def refuse_unlike(ours: Any, theirs: Any) -> None:
    """Raise unless two streams can merge: their kinds, settings and column names agree."""
    if type(theirs) is not type(ours):
        raise InputError(f"A {type(ours).__name__} cannot merge a {type(theirs).__name__}.")
    mine, other = ours.settings, theirs.settings
    for name in mine | other:
        if mine.get(name) != other.get(name):
            raise InputError(
                f"These streams cannot merge: one has {name}={shown(mine.get(name))} and the other "
                f"{name}={shown(other.get(name))}. Fit both with the same settings."
            )
    if ours.columns and theirs.columns and ours.columns != theirs.columns:
        raise InputError(
            "These streams cannot merge: their columns have other names, or another order. "
            "Fit both with the same columns in the same order."
        )


def shown(setting: object) -> str:
    """A setting's value, cut short if it is a long list."""
    return textwrap.shorten(str(setting), 40, placeholder=" ...]")


def percent(share: float) -> str:
    """An estimate, to the digits that it deserves."""
    return f"{float(f'{100 * share:.{1 + (share >= 0.01)}g}'):g}%"


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names."""
    names = list(known)
    if nearest := difflib.get_close_matches(given, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the machine's memory."""
    if needed < 2**28:
        return
    total = memory_limit()
    if needed > total:
        raise SettingError(
            f"{purpose} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )
