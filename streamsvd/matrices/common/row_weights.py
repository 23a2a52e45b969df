"""Weights that come apart from their rows: in a file of their own, or as an array."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.linalg.rows import dense
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.source import Source, refuse_negative
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import format_name, open_arrays

log = logging.getLogger(__name__)


def share_weights(sources: Sequence[Source], weights: Any, name: str) -> None:
    if any(source.piped for source in sources):
        raise InputError("A pipe's weights must be one of its columns. Give --weights its name.")
    counts = [source.count or _count_rows(source) for source in sources]
    if sum(counts) != len(weights):
        raise InputError(
            f"{name} has {len(weights):,} weights, and the input has {sum(counts):,} rows. "
            "Give one weight for each row, in the same order."
        )
    for source, some in zip(sources, np.split(weights, np.cumsum(counts)[:-1]), strict=True):
        source.row_weights, source.has_own_weights = some, True


def _count_rows(source: Source) -> int:
    return sum(len(block.numbers) + block.skipped for block in source.blocks())


def read_weights(path: Path, open_source: Callable[[Path], Source]) -> np.ndarray:
    with path.open("rb") as file:
        binary = file.read(6) == b"\x93NUMPY"
    try:
        weights = np.load(path).astype(float, casting="same_kind") if binary else None
    except (EOFError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not an array of numbers ({error}). Save it again.") from error
    if weights is None:
        weights = np.concatenate([dense(block.rows) for block in open_source(path).blocks()])
    if weights.shape not in ((weights.size,), (weights.size, 1)):
        raise InputError(f"{path} has the shape {weights.shape}. Give one column of weights.")
    weights = weights.reshape(-1)
    if not (sound := np.abs(weights) <= LARGEST_VALUE).all():
        raise InputError(
            f"{path}, row {sound.argmin()} (from 0): the weight is not finite. Correct it."
        )
    refuse_negative(weights, np.arange(len(weights)), str(path))
    return weights


def coreset_weights(path: Path) -> np.ndarray | None:
    """If the file is a coreset, whose rows mean nothing without them."""
    if format_name(path) != "streamsvd-coreset":
        return None
    log.info("%s is a coreset, so its rows count as much as their weights.", path)
    with open_arrays(path) as arrays:
        return np.asarray(arrays["weights"])
