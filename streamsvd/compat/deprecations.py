"""The deprecated members of the public classes, and what to use in place of each.

They are internals that earlier releases exposed. `streamsvd.runtime.public.PublicClass` looks a
name up here only when ordinary lookup fails, so none appears in `dir`, `help` or tab completion.
"""

import warnings
from importlib import import_module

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
        "distances": "residuals",
        "header": "save, or the model's attributes",
        "hotelling": "t_squared",
        "of": "truncated_svd, or StreamingSVD.model",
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
        "is_whole": "len(coreset) and rows_seen",
    },
}


def deprecated_member(owner: type, instance: object | None, name: str) -> object:
    """Warn, and return the deprecated member `name` of an instance, or else of the class `owner`.

    Raises
    ------
    AttributeError
        If no public class among the bases of `owner` had such a member.
    """
    for base in owner.__mro__:
        if replacement := REPLACEMENTS.get(base.__name__, {}).get(name):
            warnings.warn(
                f"{base.__name__}.{name} is internal and deprecated. Use {replacement}.",
                DeprecationWarning,
                stacklevel=3,
            )
            members = import_module("streamsvd.compat.deprecated_members").MEMBERS
            return members[name].__get__(instance, owner)
    subject = (
        f"type object {owner.__name__!r}" if instance is None else f"{owner.__name__!r} object"
    )
    raise AttributeError(f"{subject} has no attribute {name!r}", name=name, obj=instance)
