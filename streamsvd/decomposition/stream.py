"""The SVD of a stream of rows, in one pass that can be saved, resumed and merged."""

from collections.abc import Mapping
from dataclasses import fields
from functools import reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from streamsvd.decomposition.exact import Exact
from streamsvd.decomposition.forgetting import checked_half_life, faded_weights, fading
from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scaling import checked_scale
from streamsvd.decomposition.sketch import Sketch, least_dimension
from streamsvd.decomposition.totals import Chunk, Totals
from streamsvd.errors import InputError, SettingError, refuse_unlike, require_memory, whole_number
from streamsvd.files.archive import Arrays
from streamsvd.files.states import Storable
from streamsvd.linalg import checking
from streamsvd.linalg import rows as blocks
from streamsvd.linalg.products import even_spans
from streamsvd.linalg.rows import Rows
from streamsvd.summary import Block
from streamsvd.threads import each_in_threads, thread_count

# Up to this many columns, all of Ψ is held.
EXACT_WIDTH = 3072
MOST_CHUNK_ROWS, MOST_WAITING = 1 << 22, 1 << 15


class _Waiting(NamedTuple):
    rows: Rows
    weights: np.ndarray | None


def is_held_whole(d: int, k: int, widest: int = EXACT_WIDTH) -> bool:
    """Whether to hold all of Ψ: it is small, or hardly larger than the blocks of a sketch."""
    return d <= max(widest, least_dimension(k))


class StreamingSVD(Storable):
    """The top `k` singular values and vectors of dense or sparse rows with `d` columns.

    It is exact up to 3,072 columns. Wider rows go into a sketch, whose values are a little low.

    With `half_life`, a row that has n rows after it counts 2^(−n/half_life) times. `scale` centres
    the rows and divides each column: by its standard deviation if it is True, or by these numbers.
    """

    kind: ClassVar[str] = "svd"
    half_life: float | None = None
    scale: bool | np.ndarray = False
    _latest: Any = None  # `summary`, until more rows come

    def __init__(
        self,
        d: int,
        k: int,
        center: bool = False,
        half_life: float | None = None,
        scale: Any = False,
    ) -> None:
        self.d, self.k = whole_number("d", d), whole_number("k", k)
        self.half_life = checked_half_life(half_life)
        self.scale = checked_scale(scale, self.d)
        self.center = bool(center) or self.scale is not False
        if self.k > self.d:
            raise InputError(f"k is {k}, and the rows have only {d} columns. Lower k.")
        whole = is_held_whole(self.d, self.k)
        if self.scale is True and not whole:
            raise SettingError(
                f"One pass can scale up to {EXACT_WIDTH:,} columns, and there are {self.d:,}. Make "
                "a scaled model from a sample in a file. Give it as --like, or its scale as scale=."
            )
        _require_room(self.d, self.k, whole)
        steps = 3 if self.half_life else 2  # What has faded is a poorer start for the next chunk.
        fixed = self.scale if isinstance(self.scale, np.ndarray) else None
        self._summary: Any = (
            Exact.empty(self.d)
            if whole
            else Sketch.empty(Totals.empty(self.d, fixed), self.k, steps)
        )
        self._waiting: list[_Waiting] = []  # Small updates wait for company.
        self._waiting_rows = self._waiting_values = 0

    @classmethod
    def starting_from(cls, summary: Exact | Sketch, k: int, center: bool) -> Self:
        stream = cls(len(summary.totals.origin), k, center)
        stream._summary = summary
        return stream

    @property
    def settings(self) -> dict[str, Any]:
        settings = {"d": self.d, "k": self.k, "center": self.center}
        return settings | optional_settings(self.half_life, self.scale)

    @property
    def chunk_values(self) -> int:
        """The stored values that are worth taking at once."""
        return int(self._summary.chunk_values)

    @property
    def rows_seen(self) -> int:
        return int(self._summary.totals.rows + self._waiting_rows)

    def update(self, rows: Any, weights: Any = None) -> None:
        """Add one row or a block. If this raises, the stream is as it was.

        A row of weight w counts as w copies of it.
        """
        block = checking.as_rows(rows, self.d, self.columns)
        weights = checking.checked_weights(weights, block.shape[0])
        if self._is_small(block):
            block = blocks.as_float(block).copy()
            checking.refuse_bad_values(block)
            size = np.abs(blocks.values_of(block)).max(initial=0.0)
            if weights is not None or 0 < size < 1e-100:
                Chunk.of(block, weights, False)  # It must not fail later, when it is too late.
        self._take(block, weights)
        self.columns = self.columns or checking.names_of(rows)

    def add(self, block: Block) -> None:
        """As a summary of a pass, take rows that a reader has checked and will not change."""
        self._take(block.rows, block.weights)

    def merge(self, other: Self) -> None:
        """Add the rows of `other`, which keeps them. Two sketches merge with a small loss."""
        refuse_unlike(self, other)
        self._settle(self._faded(self.summary(), other.rows_seen).merged(other.summary()))
        self.columns = self.columns or other.columns

    def widen(self, d: int) -> None:
        """Add empty columns, up to d."""
        summary = self.summary()
        if isinstance(summary, Exact) and not is_held_whole(d, self.k):
            StreamingSVD(d, self.k, scale=self.scale)  # This refuses a scale that it cannot find.
            values, vectors = summary.leading(min(self.d, 5 * self.k // 4 + 10))
            summary = Sketch.of(summary.totals, self.k, values, vectors)
        self._settle(summary.widened(d))
        self.d = d

    @property
    def is_waiting(self) -> bool:
        """Whether some rows have yet to be folded into the summary."""
        return bool(self._waiting)

    def summary(self) -> Any:
        """Of all the rows so far. Asking for it does not change what later rows give."""
        if self._latest is None:
            self._latest = self._plus_waiting(self._summary, self._waiting)
        return self._latest

    def scaled_summary(self) -> Any:
        """The same over the scale. A sketch has been so from its first row."""
        summary = self.summary()
        return summary.standardised(self.scale) if isinstance(summary, Exact) else summary

    def compact(self) -> None:
        """Take in the rows that are waiting, so that less is held or sent."""
        self._settle(self.summary())

    def model(self) -> Model:
        """The SVD of the rows so far. The stream can go on afterwards."""
        summary = self.scaled_summary()
        return Model.of(summary.spectrum(self.k), summary.totals, self.center, 1, self.columns)

    def add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        self.update(row, weight)

    def to_arrays(self) -> Arrays:
        summary = self.summary()
        parts = {field.name: getattr(summary, field.name) for field in fields(summary)[1:]}
        parts |= {f"total_{name}": value for name, value in vars(summary.totals).items()}
        return {name: part for name, part in parts.items() if part is not None}

    def restore(self, header: Mapping[str, Any], arrays: Arrays) -> None:
        def stored(kind: Any, prefix: str = "") -> dict[str, Any]:
            names = [field.name for field in fields(kind) if prefix + field.name in arrays]
            found = {name: arrays[prefix + name] for name in names}
            return {name: array if array.ndim else array.item() for name, array in found.items()}

        kind = Exact if "factor" in arrays else Sketch
        self._settle(kind(Totals(**stored(Totals, "total_")), **stored(kind)))

    def _is_small(self, rows: Rows) -> bool:
        return 2 * rows.size < self._summary.chunk_values and rows.shape[0] < MOST_CHUNK_ROWS

    def _take(self, rows: Rows, weights: np.ndarray | None) -> None:
        summary, most = self._summary, self._summary.chunk_values
        values, count = self._waiting_values + rows.size, self._waiting_rows + rows.shape[0]
        if not self._is_small(rows):
            self._settle(self._plus_chunks(self.summary(), rows, weights))
        elif (
            values + rows.size / 2 >= most
            or count >= MOST_CHUNK_ROWS
            or len(self._waiting) > MOST_WAITING
        ):
            self._settle(self._plus_waiting(summary, [*self._waiting, _Waiting(rows, weights)]))
        elif rows.shape[0]:
            self._waiting.append(_Waiting(rows, weights))
            self._waiting_values, self._waiting_rows = values, count
            self._latest = None

    def _plus_chunks(self, summary: Any, rows: Rows, weights: np.ndarray | None) -> Any:
        if self.half_life:
            summary = self._faded(summary, rows.shape[0])
            weights = faded_weights(weights, rows.shape[0], self.half_life)
        scale = summary.totals.scale

        def chunk(span: tuple[int, int]) -> Chunk:
            some = None if weights is None else weights[slice(*span)]
            return Chunk.of(blocks.span_of(rows, *span), some, self.center, span[0], scale)

        spans = even_spans(rows, max(1, round(rows.size / summary.chunk_values)))
        if isinstance(summary, Exact) and len(spans) >= 2 * thread_count():
            # Threads that each take a chunk never wait for each other, as BLAS's do.
            parts = each_in_threads(lambda span: summary.part_for(chunk(span)), spans)
            return reduce(Exact.merged, parts, summary)
        return reduce(type(summary).plus, map(chunk, spans), summary)

    def _faded(self, summary: Any, later_rows: int) -> Any:
        return summary.faded(fading(later_rows, self.half_life)) if self.half_life else summary

    def _plus_waiting(self, summary: Any, waiting: list[_Waiting]) -> Any:
        if not waiting:
            return summary
        weights = None
        if any(each.weights is not None for each in waiting):
            weights = np.concatenate(
                [np.ones(rows.shape[0]) if given is None else given for rows, given in waiting]
            )
        rows = blocks.stacked([each.rows for each in waiting])
        return self._plus_chunks(summary, rows, weights)

    def _settle(self, summary: Exact | Sketch) -> None:
        self._summary, self._waiting = summary, []
        self._latest = None
        self._waiting_rows = self._waiting_values = 0


def optional_settings(half_life: float | None, scale: bool | np.ndarray) -> dict[str, Any]:
    """Those of a stream that are set, in the form that its file holds."""
    settings: dict[str, Any] = {"half_life": half_life} if half_life else {}
    if scale is not False:
        settings["scale"] = scale if scale is True else scale.tolist()
    return settings


def require_room_for_columns(d: int) -> None:
    require_memory(
        8.0 * 8 * d,
        f"Any SVD of {d:,} columns",
        "If most are empty, number the others from 1 and state that many; else correct the header.",
    )


def _require_room(d: int, k: int, whole: bool) -> None:
    require_room_for_columns(d)
    needed = 8.0 * d * (3 * d if whole else k)
    require_memory(needed, f"A rank-{k:,} SVD of {d:,} columns", "Lower k.")
