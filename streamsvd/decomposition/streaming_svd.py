"""The SVD of a stream of rows, in one pass that can be saved, resumed and merged."""

from typing import Any, Self

import numpy as np

from streamsvd.decomposition.core import Snapshot, Stream
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.row_options import RowOptions
from streamsvd.decomposition.second_moments import (
    SecondMoments,
    SVDAccumulator,
    new_accumulator,
    stored_accumulator,
)
from streamsvd.linalg import checking
from streamsvd.runtime.files.archive import Arrays
from streamsvd.runtime.public import public
from streamsvd.runtime.validation import whole_number


@public
class StreamingSVD(Stream):
    """The top singular values and vectors of a stream of dense or sparse rows.

    It is exact up to 3,072 columns. Wider rows go into a sketch, whose values are a little low.

    Parameters
    ----------
    d, k : int
        The number of columns, and of components.
    center : bool
        Whether to subtract the mean, as PCA does.
    half_life : float, optional
        Exponential decay: a row that has n rows after it counts 2^(−n/half_life) times.
    scale : bool or array of shape (d,)
        Centre, and divide each column by its standard deviation, or by these numbers.
    """

    kind = "svd"

    def __init__(
        self,
        d: int,
        k: int,
        center: bool = False,
        half_life: float | None = None,
        scale: Any = False,
    ) -> None:
        d, self.k = whole_number("d", d), whole_number("k", k)
        options = RowOptions.checked(d, center, half_life, scale)
        self.center = options.center
        super().__init__(d, options, new_accumulator(d, self.k, options))

    @classmethod
    def _starting_from(
        cls, summary: SecondMoments, k: int, center: bool, half_life: float | None = None
    ) -> Self:
        """Return a stream that carries on from a summary of earlier rows."""
        # The summary takes the place of an empty accumulator, which rank 1 always has room for.
        stream = cls(len(summary.totals.origin), 1, center, half_life, summary.totals.scale)
        stream.k = k
        stream._settle(Snapshot(summary.totals, (summary.accumulator,)))
        return stream

    @property
    def settings(self) -> dict[str, Any]:
        return {"d": self.d, "k": self.k, "center": self.center} | self._options.settings

    def update(self, rows: Any, weights: Any = None) -> None:
        """Add one row or a block. If this raises, the stream is as it was.

        A row of weight w counts as w copies of it.
        """
        block = checking.as_rows(rows, self.d, self.columns)
        self._take(block, checking.checked_weights(weights, block.shape[0]))
        self.columns = self.columns or checking.names_of(rows)

    def widen(self, d: int) -> None:
        """Add empty columns, up to d."""
        totals, accumulator = self._second_moments().widened(d, self.k, self._options)
        self._settle(Snapshot(totals, (accumulator,)))
        self.d = d

    def _second_moments(self) -> SecondMoments:
        """Return Ψ of the rows so far. Asking for it does not change what later rows give."""
        moments, (accumulator,) = self._snapshot()
        assert isinstance(accumulator, SVDAccumulator)
        return SecondMoments(moments, accumulator)

    def _scaled_second_moments(self) -> SecondMoments:
        """Return the summary with standardised columns, if the stream has a scale."""
        return self._second_moments().standardised(self.scale)

    def model(self) -> Model:
        """Return the SVD of the rows so far. The stream can go on afterwards."""
        summary = self._scaled_second_moments()
        return build_model(summary.spectrum(self.k), summary.totals, self.center, 1, self.columns)

    def _restore(self, arrays: Arrays) -> None:
        self._settle(self._settled._replace(accumulators=(stored_accumulator(arrays),)))
        super()._restore(arrays)


class ColumnSpreads(Stream):
    """A stream with no accumulator, for the scale of rows too wide to hold all of Ψ."""

    kind = "spreads"

    def __init__(self, d: int, half_life: float | None = None) -> None:
        super().__init__(d, RowOptions(True, half_life))

    @property
    def settings(self) -> dict[str, Any]:
        return {"d": self.d} | self._options.settings

    def deviations(self) -> np.ndarray:
        return self._snapshot().moments.deviations()
