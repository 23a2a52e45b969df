"""Validate the scalar arguments of functions and commands."""

from numbers import Integral

from streamsvd.runtime.errors import SettingError


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, refusing anything else and anything below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_one_of(name: str, value: object, known: tuple[str, ...]) -> None:
    if value not in known:
        raise SettingError(f"{name} must be {' or '.join(map(repr, known))}, not {value!r}.")
