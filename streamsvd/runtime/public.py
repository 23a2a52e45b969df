"""Support for the public classes: stable pickles, and deprecated members.

A pickle refers to a public class by its public name, such as `streamsvd.Model`, and holds only
versioned data. So the code behind the class can move or change, and old pickles need no aliases.
"""

from abc import ABCMeta
from collections.abc import Mapping
from dataclasses import Field, fields
from importlib import import_module
from typing import ClassVar, TypeVar

from streamsvd.compat.deprecations import (
    add_deprecated_members,
    warn_of_overrides,
    without_deprecated,
)
from streamsvd.runtime.errors import InputError

Class = TypeVar("Class", bound=type)
Pickled = dict[str, object]  # the state that `__getstate__` returns

VERSION_KEY = "pickle_version"  # where the pickled state holds its version
PICKLE_VERSION = 1  # the version that this release writes; a pickle with none counts as 0


def public(cls: Class) -> Class:
    """Mark a class as public, and add any deprecated members that it has.

    Its `__module__` becomes the one that users import it from: `streamsvd` or `streamsvd.sklearn`.
    `inspect.getsource` looks for a class in the file of its `__module__`, so it does not find a
    class with this decorator. It still finds the methods.
    """
    is_estimator = cls.__module__.startswith("streamsvd.sklearn")
    cls.__module__ = "streamsvd.sklearn" if is_estimator else "streamsvd"
    add_deprecated_members(cls)
    return cls


def versioned(content: Mapping[str, object]) -> Pickled:
    """Return the state to pickle: the version, and `content` (plain data and public classes)."""
    return {**content, VERSION_KEY: PICKLE_VERSION}


def unversioned(owner: object, state: Pickled) -> Pickled:
    """Return the pickled state of `owner` without its version, reversing `versioned`.

    The state of an earlier release is upgraded, and that of a later one raises `InputError`.
    """
    content = dict(state)
    version = content.pop(VERSION_KEY, 0)
    if not version:
        return dict(import_module("streamsvd.compat.pickles").upgraded(owner, content))
    if version != PICKLE_VERSION:
        raise InputError(
            f"This {type(owner).__name__} has pickle version {version}, and this release reads up "
            f"to version {PICKLE_VERSION}. Upgrade streamsvd."
        )
    return content


class _PublicType(ABCMeta):
    """The metaclass of `PublicClass`, which hides deprecated members of the class itself."""

    def __dir__(cls) -> list[str]:
        return without_deprecated(cls, super().__dir__())


class PublicClass(metaclass=_PublicType):
    """A base class that hides deprecated members from `dir`, `help` and tab completion."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        warn_of_overrides(cls)

    def __dir__(self) -> list[str]:
        return without_deprecated(self, super().__dir__())


class PickledByFields(PublicClass):
    """A base class for frozen dataclasses whose pickles hold their fields, and no cached values."""

    __dataclass_fields__: ClassVar[dict[str, Field[object]]]

    def __getstate__(self) -> Pickled:
        return versioned(self._pickled_fields())

    def __setstate__(self, state: Pickled) -> None:
        self._restore_fields(unversioned(self, state))

    def _pickled_fields(self) -> Pickled:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _restore_fields(self, stored: Pickled) -> None:
        vars(self).update(stored)
