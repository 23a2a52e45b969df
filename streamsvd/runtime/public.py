"""Support for the public classes: stable pickles, and deprecated members.

A pickle refers to a public class by its public name, such as `streamsvd.Model`, and holds only
versioned data. So the code behind the class can move or change, and old pickles need no aliases.
"""

from abc import ABCMeta
from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar, TypeVar

from streamsvd.compat.deprecations import deprecated_member
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    from dataclasses import Field

Class = TypeVar("Class", bound=type)
Pickled = dict[str, object]  # the state that `__getstate__` returns

VERSION_KEY = "pickle_version"  # where the pickled state holds its version
PICKLE_VERSION = 1  # the version that this release writes; a pickle with none counts as 0


def public(cls: Class) -> Class:
    """Set a class's `__module__` to where users import it from: `streamsvd` or `streamsvd.sklearn`.

    `inspect.getsource` looks for a class in the file of its `__module__`, so it does not find a
    class with this decorator. It still finds the methods.
    """
    is_estimator = cls.__module__.startswith("streamsvd.sklearn")
    cls.__module__ = "streamsvd.sklearn" if is_estimator else "streamsvd"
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
    """The metaclass of `PublicClass`, which finds deprecated members on the class itself."""

    if not TYPE_CHECKING:  # A type checker would otherwise accept any attribute.

        def __getattr__(cls, name: str) -> object:
            return deprecated_member(cls, None, name)


class PublicClass(metaclass=_PublicType):
    """A base class that keeps deprecated members working, but hidden from `dir` and `help`."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            return deprecated_member(type(self), self, name)


class PickledByFields(PublicClass):
    """A base class for frozen dataclasses whose pickles hold their fields, and no cached values."""

    __dataclass_fields__: ClassVar[dict[str, "Field[object]"]]

    def __getstate__(self) -> Pickled:
        return versioned(self._pickled_fields())

    def __setstate__(self, state: Pickled) -> None:
        self._restore_fields(unversioned(self, state))

    def _pickled_fields(self) -> Pickled:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _restore_fields(self, stored: Pickled) -> None:
        vars(self).update(stored)
