"""An import hook that keeps the names in `old_names` working, for old programs and pickles."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType

from streamsvd.compat.old_names import MOVED, RENAMED

PREFIX = "streamsvd."


class OldNameFinder(MetaPathFinder):
    """Finds moved modules under their old names, and gives modules their old members."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        module = name.removeprefix(PREFIX)
        if current := current_name(module):
            exists = find_spec(PREFIX + current) is not None
            return ModuleSpec(name, _MovedModuleLoader(PREFIX + current)) if exists else None
        if module not in RENAMED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _RenamedMembersLoader(name, spec.loader.path)
        return spec


def current_name(module: str) -> str | None:
    """Return the current name of a module that has moved, or None if it has not moved."""
    parts = module.split(".")
    for length in range(len(parts), 0, -1):
        if moved := MOVED.get(".".join(parts[:length])):
            return ".".join([moved, *parts[length:]])
    return None


class _MovedModuleLoader(Loader):
    """Makes an old module name an alias of the current module.

    An old package gets a module of its own that forwards to the current package, because its
    submodules may have moved to different places.
    """

    def __init__(self, current: str) -> None:
        self._current = current

    def exec_module(self, module: ModuleType) -> None:
        current = import_module(self._current)
        if hasattr(current, "__path__"):
            forward = partial(_old_package_member, module.__name__, current)
            vars(module).update(__path__=[], __doc__=current.__doc__, __getattr__=forward)
        else:
            sys.modules[module.__name__] = current


def _old_package_member(package: str, current: ModuleType, name: str) -> object:
    """Look up a member of an old package: a submodule that moved, or else the current package's."""
    if f"{package}.{name}".removeprefix(PREFIX) in MOVED:
        return import_module(f"{package}.{name}")
    return getattr(current, name)


class _RenamedMembersLoader(SourceFileLoader):
    """Loads a module as usual, and then adds a `__getattr__` for its old member names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_renamed_member, module.__name__)


def _renamed_member(module: str, name: str) -> object:
    """Return the object that was once called `name` in a module."""
    renamed = RENAMED[module.removeprefix(PREFIX)]
    if name not in renamed:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, member = renamed[name].rpartition(":")
    return getattr(import_module(PREFIX + home if home else module), member)
