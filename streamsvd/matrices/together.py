"""Open the inputs of one command: they must agree on their columns, and may share weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from streamsvd.errors import LARGEST_VALUE, InputError
from streamsvd.linalg.rows import dense
from streamsvd.matrices import open_source
from streamsvd.matrices.source import ReadOptions, Source, refuse_negative


class Shape(NamedTuple):
    """What rows must have in common to be taken together."""

    width: int
    sparse: bool
    names: list[str] | None
    notes: Mapping[str, Any]

    @classmethod
    def of(cls, sources: Sequence[Source], earlier: "Shape | None" = None) -> "Shape":
        """That of the sources, and of any rows that came before them."""
        notes = {key: value for source in reversed(sources) for key, value in source.notes.items()}
        if "first_index" in notes:
            notes["first_index"] = min(source.notes.get("first_index", 1) for source in sources)
        notes |= earlier.notes if earlier else {}
        for _ in range(2):  # The first round settles each source's own width.
            width = earlier.width if earlier else max(source.width for source in sources)
            for source in sources:
                source.conform(width, notes)
        shape = earlier or cls(sources[0].width, sources[0].sparse, None, notes)
        for source in sources:
            shape = shape.with_rows_of(
                source.name, cls(source.width, source.sparse, source.column_names, notes)
            )
        return shape

    def with_rows_of(self, name: str, other: "Shape") -> "Shape":
        if (other.sparse, other.width) != (self.sparse, self.width):
            kinds = {True: "sparse", False: "dense"}
            raise InputError(
                f"{name} has {other.width:,} {kinds[other.sparse]} columns, and the rows before it "
                f"have {self.width:,} {kinds[self.sparse]} ones. Give inputs with the same columns."
            )
        if self.names and other.names and self.names != other.names:
            place = next(
                place for place, mine in enumerate(self.names) if mine != other.names[place]
            )
            raise InputError(
                f"{name} calls column {place + 1} {other.names[place]!r}, and the rows before it "
                f"have {self.names[place]!r} there. Put the same columns in the same order: use "
                "--columns for tables, or one --dictionary for corpora."
            )
        return self._replace(names=self.names or other.names, notes={**other.notes, **self.notes})


def open_sources(
    paths: Sequence[Path],
    options: ReadOptions,
    weights: str | None = None,
    stop: Event | None = None,
) -> list[Source]:
    """`weights` is a file with a weight for each row of all the inputs, or else a column."""
    in_file = weights is not None and Path(weights).is_file()
    options = options if in_file else replace(options, weight_column=weights)
    sources = [open_source(path, options, stop) for path in paths]
    if weights is not None and in_file:
        share_weights(sources, _read_weights(Path(weights)), weights)
    return sources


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
        source.row_weights = some


def _count_rows(source: Source) -> int:
    return sum(len(block.numbers) + block.skipped for block in source.blocks())


def _read_weights(path: Path) -> np.ndarray:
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
