"""Turn the rows of any input into a model's scores, block by block."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.linalg.rows import as_float
from streamsvd.matrices.common.source import Source
from streamsvd.workers import Progress

RESIDUALS = ("residual", "t_squared")


class Scores(NamedTuple):
    source: Source
    numbers: np.ndarray
    labels: Any  # as in `Block`
    values: np.ndarray  # a column for each of `value_names`
    skipped: int


def value_names(model: Model, residuals: bool) -> list[str]:
    return [*(f"score_{j + 1}" for j in range(len(model.values))), *RESIDUALS * residuals]


def score(
    model: Model, sources: Sequence[Source], progress: Progress, residuals: bool = False
) -> Iterator[Scores]:
    """The sources have the model's columns."""
    counts = [source.count for source in sources]
    total = None if None in counts else sum(filter(None, counts))
    done = 0
    for source in sources:
        for block in source.blocks():
            rows = model.weighting.apply(as_float(block.rows), source.name)
            values = model.scores(rows)
            if residuals:
                outlying = (model.distances(rows, values), model.hotelling(values))
                values = np.column_stack([values, *outlying])
            yield Scores(source, block.numbers, block.labels, values, block.skipped)
            done += len(block.numbers) + block.skipped
            progress(done, total, "rows")
