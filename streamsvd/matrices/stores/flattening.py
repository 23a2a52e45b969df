"""Write the Python code with which a user turns an array of many dimensions into a matrix.

Each function returns an expression for a lazy matrix, to which a store adds the call that saves it.
"""

import posixpath

from streamsvd.matrices.stores.tree import Array


def xarray_flattening(opener: str, source: str, array: Array, key: str) -> str:
    """Return code for the array at `key`, whose dimensions have names, with its attributes.

    `opener` is a function of xarray, and `source` is the code of its first argument. The values are
    not decoded, since xarray would leave some missing ones unmasked.
    """
    folder, name = posixpath.split(key)
    group = f", group={folder!r}" if folder else ""
    rows, *columns = array.dimension_names()
    return (
        f"xarray.{opener}({source}{group}, chunks={{}}, decode_cf=False)[{name!r}]"
        f".stack(column={columns!r}, create_index=False).drop_encoding()"
        f".chunk({{{rows!r}: 'auto', 'column': -1}})"
    )


def dask_flattening(source: str, array: Array) -> str:
    """Return code for the values of an array, which the code `source` opens."""
    chunks = ("auto", *[-1] * (len(array.shape) - 1))
    return f"dask.array.from_array({source}, {chunks!r}).reshape({array.shape[0]}, -1)"
