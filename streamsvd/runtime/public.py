"""Public classes: a pickle calls them by their public names, and holds only versioned data.

So the code behind them can move or change without leaving an alias for each old pickle.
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
Pickled = dict[str, object]

VERSION_KEY = "pickle_version"
PICKLE_VERSION = 1


def public(cls: Class) -> Class:
    """Give a class the module from which users import it: `streamsvd` or `streamsvd.sklearn`."""
    is_estimator = cls.__module__.startswith("streamsvd.sklearn")
    cls.__module__ = "streamsvd.sklearn" if is_estimator else "streamsvd"
    return cls


def versioned(content: Mapping[str, object]) -> Pickled:
    """Return the state to pickle, which must be plain data and public classes."""
    return {**content, VERSION_KEY: PICKLE_VERSION}


def unversioned(owner: object, state: Pickled) -> Pickled:
    """Return what `versioned` was given, converting it if an earlier release pickled it."""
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
    """A base that keeps a class's deprecated members working, and out of `dir` and `help`."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            return deprecated_member(type(self), self, name)


class PickledByFields(PublicClass):
    """A base for frozen dataclasses, whose pickles hold their fields and nothing cached."""

    __dataclass_fields__: ClassVar[dict[str, "Field[object]"]]

    def __getstate__(self) -> Pickled:
        return versioned(self._pickled_fields())

    def __setstate__(self, state: Pickled) -> None:
        self._restore_fields(unversioned(self, state))

    def _pickled_fields(self) -> Pickled:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _restore_fields(self, stored: Pickled) -> None:
        vars(self).update(stored)
