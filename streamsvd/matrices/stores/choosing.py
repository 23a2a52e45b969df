"""Find the matrix to read in a store that is not AnnData, or say why there is none.

A matrix is chosen without `--array` only if nothing else in the store could be the data.
"""

import posixpath
import re
from collections.abc import Iterator, Sequence

from streamsvd.matrices.stores.anndata import is_encoded_matrix
from streamsvd.matrices.stores.tree import (
    STRING_KINDS,
    Array,
    BrokenLink,
    Group,
    Node,
    Store,
    format_shape,
    join_keys,
)
from streamsvd.runtime.errors import InputError

# A message abbreviates a list of more matrices than this.
MAX_LISTED_MATRICES = 20

# In the CF conventions, these attributes name the variables that only describe another.
_CF_REFERENCES = ("bounds", "climatology", "coordinates", "cell_measures", "ancillary_variables")
# Bounds and coordinates are recognised by their names too, since many files omit the references.
_AUXILIARY_NAME = re.compile(r"(?i).*_(bnds|bounds)|(nav_|x)?(lat|long?)(itude)?")
# MATLAB also stores characters and the handles of objects as integers.
_MATLAB_NUMERIC_CLASS = re.compile(r"double|single|logical|u?int\d+")


def choose_matrix(store: Store, root: Node, key: str) -> Node:
    """Return the matrix at `key`, or the only one in the group at `key`."""
    _check_not_in_other_format(store, root, key)
    node = root.find(key)
    if node is not None and _is_matrix(node):
        return node
    if isinstance(node, Group):
        return _only_matrix(store, node)
    if node is not None and (error := _unreadable_error(store, node)):
        raise error

    if isinstance(node, Array):
        kind = node.string("MATLAB_class") or str(node.dtype)
        kind = "text" if node.dtype.kind in STRING_KINDS else kind
        problem = f"{store.place(key)} holds an array of shape {node.shape} and type {kind}"
    elif key == store.start_key:
        raise InputError(f"{store.name} does not exist. Check the name.")
    else:
        problem = f"{store.name} has no array {store.relative_key(key)}"
    start = root.find(store.start_key)
    matrices = list(filter(_is_matrix, _leaves(start))) if start else []
    raise InputError(f"{problem}. {_choice_remedy(store, matrices)}")


def _only_matrix(store: Store, group: Group) -> Node:
    """Return the matrix under a group, and raise unless it is the only candidate for the data."""
    leaves = list(_leaves(group))
    auxiliary = _auxiliary_keys([group, *leaves])
    data = [node for node in leaves if node.key not in auxiliary]
    candidates = list(filter(_is_matrix, data))
    errors = [error for node in data if (error := _unreadable_error(store, node))]
    if len(candidates) == 1 and not errors:
        return candidates[0]

    place = store.place(group.key)
    matrices = candidates + [it for it in leaves if it.key in auxiliary and _is_matrix(it)]
    remedy = _choice_remedy(store, matrices)
    if errors and len(candidates) < 2:
        alternative = f"\nOr read another array. {remedy}" if candidates else ""
        raise InputError(f"{errors[0]}{alternative}")
    if candidates:
        raise InputError(f"{place} has several matrices. {remedy}")
    if matrices:
        raise InputError(f"{place} has no matrix but coordinates and the like. {remedy}")
    raise InputError(f"{place} has no matrix. {remedy}")


def _is_matrix(node: Node) -> bool:
    """Return whether a node is a real 2-D array, or a matrix in one of AnnData's encodings."""
    if not isinstance(node, Array):
        return is_encoded_matrix(node)
    matlab_class = node.string("MATLAB_class")
    if matlab_class and not _MATLAB_NUMERIC_CLASS.fullmatch(matlab_class):
        return False
    return len(node.shape) == 2 and node.is_real


def _leaves(node: Node) -> Iterator[Node]:
    """Yield the arrays and links under a node, and the groups that stand for one matrix."""
    if not isinstance(node, Group) or is_encoded_matrix(node) or _other_format(node):
        yield node
        return
    for child in node.children():
        if child.key != "#subsystem#":  # This has the internals of MATLAB's objects.
            yield from _leaves(child)


def _auxiliary_keys(nodes: Sequence[Node]) -> set[str]:
    """Return the keys of the arrays that describe others: coordinates, bounds and the like."""
    keys = set()
    for node in nodes:
        folder = node.key if isinstance(node, Group) else posixpath.dirname(node.key)
        for attribute in _CF_REFERENCES:
            keys |= {join_keys(folder, name) for name in node.string(attribute).split()}
        is_angle = re.match(r"degrees?_?(north|east|N|E)$", node.string("units"))
        if is_angle or _AUXILIARY_NAME.fullmatch(posixpath.basename(node.key)):
            keys.add(node.key)
    return keys


def _choice_remedy(store: Store, matrices: Sequence[Node]) -> str:
    """Return the sentences that list the matrices which `--array` can choose."""
    if not matrices:
        return "Save a two-dimensional array of real numbers, with one row for each point."
    listed = [
        store.relative_key(node.key)
        + (f", {format_shape(node)}" if isinstance(node, Array) else "")
        for node in matrices[:MAX_LISTED_MATRICES]
    ]
    if len(matrices) > MAX_LISTED_MATRICES:
        listed.append(f"and {len(matrices) - MAX_LISTED_MATRICES:,} more")
    example = store.relative_key(matrices[0].key)
    return f"It has: {'; '.join(listed)}. Choose one, as with --array {example}."


def _check_not_in_other_format(store: Store, root: Node, key: str) -> None:
    """Raise if the node at `key` is, or is a piece of, a matrix that cannot be read."""
    names = key.split("/")
    for depth in range(len(names) + 1):
        node = root.find("/".join(names[:depth]))
        if isinstance(node, Group | BrokenLink) and (error := _unreadable_error(store, node)):
            raise error


def _unreadable_error(store: Store, node: Node) -> InputError | None:
    """Return the error for a node that may be the user's data, and cannot be read as a matrix."""
    place = store.place(node.key)
    if isinstance(node, BrokenLink):
        return InputError(
            f"{place} is a link to {node.target}, which is missing. Restore it, or name the file "
            "that has the array."
        )
    if isinstance(node, Group) and (description := _other_format(node)):
        return InputError(f"{place} is {description}")
    if isinstance(node, Array) and node.is_real and len(node.shape) > 2:
        code = store.flattening_code(node)
        needs_attributes = code.startswith("dask") and node.packing(place)
        caveat = " Give that the same scale, offset and fill value." if needs_attributes else ""
        return InputError(
            f"{place} has {len(node.shape)} dimensions, {format_shape(node)}, and a matrix has "
            "two. To make a row of each index of the first, run this line in Python, and read the "
            f"copy that it writes.{caveat}\n  {code}"
        )
    return None


def _other_format(group: Group) -> str | None:
    """Return the kind and the remedy of a group that is one table or matrix of another program."""
    if "pandas_type" in group.attrs:
        return (
            "a table that pandas wrote. Convert it in Python: "
            f"pandas.read_hdf(FILE, {group.key!r}).to_parquet('table.parquet')."
        )
    if "MATLAB_sparse" in group.attrs:
        return (
            "a sparse MATLAB matrix. Save it in MATLAB with -v7, and convert it in Python: "
            f"scipy.sparse.save_npz('matrix.npz', scipy.io.loadmat(FILE)[{group.key!r}])."
        )
    if is_encoded_matrix(group) or not (group.child("indptr") and group.child("indices")):
        return None
    if group.child("barcodes"):
        return (
            "a 10x Genomics matrix. Convert it in Python: "
            "scanpy.read_10x_h5(FILE).write_h5ad('cells.h5ad')."
        )
    return "a sparse matrix in an unknown layout. Save it with scipy.sparse.save_npz."
