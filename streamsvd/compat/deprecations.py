"""The deprecated members of the public classes, and what to use in place of each.

They are internals that earlier releases exposed. `streamsvd.runtime.public.public` adds them to
each class as descriptors, and `PublicClass` hides them from `dir`, `help` and tab completion.
"""

import warnings
from collections.abc import Iterable
from importlib import import_module
from inspect import getattr_static

_STREAM_REPLACEMENTS = {
    "add": "update",
    "add_row": "update",
    "restore": "load, or pickle",
    "to_arrays": "save, or pickle",
}
_CORESET_STREAM_REPLACEMENTS = {
    **_STREAM_REPLACEMENTS,
    "prune": "compact",
    "stored": "stored_ids, or coreset",
}

# Public class -> {deprecated member: what to use instead}.
REPLACEMENTS = {
    "Model": {
        "arrays": "save, or the model's attributes",
        "describe_moved": "residuals, which gives this warning",
        "distances": "residuals",
        "header": "save, or the model's attributes",
        "hotelling": "t_squared",
        "moved_columns": "residuals, which warns of such columns",
        "named": "columns",
        "of": "truncated_svd, or StreamingSVD.model",
        "preprocessor": "transform, or the attributes mean and scale",
        "scores": "transform, which also applies the tf-idf weighting",
    },
    "Coreset": {"leading": "svd"},
    "StreamingSVD": {
        **_STREAM_REPLACEMENTS,
        "chunk_values": "update, which takes any number of rows",
        "is_waiting": "compact, which empties the buffer",
        "scaled_summary": "model",
        "starting_from": "load, or merge",
        "summary": "model",
    },
    "StreamingCoreset": {
        **_CORESET_STREAM_REPLACEMENTS,
        "exact": 'coreset("calibrated").svd',
        "frame": "rank, or coreset",
    },
    "SparseCoreset": {
        **_CORESET_STREAM_REPLACEMENTS,
        "aimed": 'coreset("aimed")',
        "is_whole": "coreset, whose likely_missed_variance says how much it misses",
    },
}


class DeprecatedMember:
    """A descriptor that warns, and then acts as the member in `deprecated_members`."""

    def __init__(self, class_name: str, name: str, replacement: str) -> None:
        self._name = name
        self.message = f"{class_name}.{name} is internal and deprecated. Use {replacement}."

    def __get__(self, instance: object | None, owner: type) -> object:
        warnings.warn(self.message, DeprecationWarning, stacklevel=2)
        members = import_module("streamsvd.compat.deprecated_members").MEMBERS
        return members[self._name].__get__(instance, owner)


def add_deprecated_members(cls: type) -> None:
    """Give a public class the members that `REPLACEMENTS` lists for it."""
    for name, replacement in REPLACEMENTS.get(cls.__name__, {}).items():
        setattr(cls, name, DeprecatedMember(cls.__name__, name, replacement))


def without_deprecated(owner: object, names: Iterable[str]) -> list[str]:
    """Return those of the attribute names of a class or an instance that are not deprecated."""
    return [
        name
        for name in names
        if not isinstance(getattr_static(owner, name, None), DeprecatedMember)
    ]


def warn_of_overrides(subclass: type) -> None:
    """Warn if a new subclass overrides a deprecated member, since nothing calls those any more."""
    for base in subclass.__mro__[1:]:
        for name, member in vars(base).items():
            if isinstance(member, DeprecatedMember) and name in vars(subclass):
                warnings.warn(
                    f"{subclass.__name__} overrides {name}, which streamsvd no longer calls. "
                    f"{member.message}",
                    DeprecationWarning,
                    stacklevel=4,  # the class statement
                )
