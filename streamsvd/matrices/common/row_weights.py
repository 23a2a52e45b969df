"""Row weights that are stored apart from the rows: in a file of their own, or in an array."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.source import Source, check_non_negative
from streamsvd.runtime.bad_records import RecordError
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import format_name, open_arrays

log = logging.getLogger(__name__)


def assign_weights(sources: Sequence[Source], weights: np.ndarray, name: str) -> None:
    """Split one weight per row among the sources, in order, and set each one's `row_weights`.

    Skipped rows have weights too. A source whose `count` is not known is read once to count its
    rows, so pipes are not accepted. `name` is what messages call the weights.
    """
    if any(source.piped for source in sources):
        raise InputError("A pipe's weights must be one of its columns. Give --weights its name.")
    counts = [source.count or count_rows(source) for source in sources]
    if sum(counts) != len(weights):
        raise InputError(
            f"{name} has {len(weights):,} weights, and the input has {sum(counts):,} rows. "
            "Give one weight for each row, in the same order."
        )
    weights_by_source = np.split(weights, np.cumsum(counts)[:-1])
    for source, source_weights in zip(sources, weights_by_source, strict=True):
        source.row_weights = source_weights
        source.has_user_weights = True


def count_rows(source: Source) -> int:
    """Make a pass, and return the number of rows, including those that are skipped."""
    return sum(len(block.row_numbers) + block.skipped_count for block in source.blocks())


def read_weights(
    path: Path, open_source: Callable[[Path], Source], allow_negative: bool = False
) -> np.ndarray:
    """Read a file of finite weights, and return an array of shape (n_rows,).

    An `.npy` file is loaded directly, since it may be one-dimensional. Other files are opened
    with `open_source`, and must have a single column. `allow_negative` leaves a negative weight for
    `Source.blocks`, which skips its row.
    """
    with path.open("rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    if is_npy:
        try:
            weights = np.load(path).astype(float, casting="same_kind")
        except (EOFError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is not an array of numbers ({error}). Save it again."
            ) from error
    else:
        try:
            weights = np.concatenate([to_dense(block.rows) for block in open_source(path).blocks()])
        except RecordError as error:  # No option can skip a line of this file.
            raise InputError(f"{error.statement}. Give a number for each row.") from error
    if weights.shape not in ((weights.size,), (weights.size, 1)):
        raise InputError(f"{path} has the shape {weights.shape}. Give one column of weights.")
    weights = weights.reshape(-1)
    is_valid = np.abs(weights) <= LARGEST_VALUE
    if not is_valid.all():
        raise InputError(
            f"{path}, row {is_valid.argmin()} (from 0): the weight is not finite. Correct it."
        )
    if not allow_negative:
        check_non_negative(weights, np.arange(len(weights)), str(path))
    return weights


def coreset_weights(path: Path) -> np.ndarray | None:
    """Return the weights in an `.npz` file if it is a streamsvd coreset, and otherwise None.

    A coreset's rows represent the data only when they are weighted, so readers always apply these.
    """
    if format_name(path) != "streamsvd-coreset":
        return None
    log.info("%s is a coreset, so its weights are applied to its rows.", path)
    with open_arrays(path) as arrays:
        return np.asarray(arrays["weights"])
