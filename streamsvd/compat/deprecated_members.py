"""The code of the members that `deprecations` lists, each with the signature that was released."""

from collections.abc import Mapping, Sequence

import numpy as np

from streamsvd.coresets.aimed_stream import AimedPoolView
from streamsvd.coresets.algorithm_1 import GramFactor
from streamsvd.coresets.algorithm_2 import StreamingCoreset
from streamsvd.coresets.coreset import Coreset, leading_svd
from streamsvd.coresets.lifted_gram import LiftedGram
from streamsvd.coresets.sparse_stream import SparseCoreset
from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.core import Stream
from streamsvd.decomposition.model import Model, build_model
from streamsvd.decomposition.model_files import model_arrays, model_header
from streamsvd.decomposition.moments import RunningMoments
from streamsvd.decomposition.scoring import Scorer, describe_columns, preprocessor_of
from streamsvd.decomposition.second_moments import SecondMoments
from streamsvd.decomposition.spectrum import Spectrum
from streamsvd.decomposition.streaming_svd import StreamingSVD
from streamsvd.linalg.rows import Rows
from streamsvd.linalg.summary import Block
from streamsvd.runtime.files.archive import Arrays


class _ReleasedSecondMoments(SecondMoments):
    """A stream's summary, with the members under their released names too."""

    @property
    def totals(self) -> RunningMoments:
        return self.moments

    def captured(self, vectors: np.ndarray) -> float:
        return self.projected_sum_of_squares(vectors)


class _ReleasedLiftedGram(LiftedGram):
    """A dense stream's Gram matrix, with the members under their released names too."""

    @property
    def moments(self) -> GramFactor:
        return self.gram

    def exact(self, rows_seen: int, weight: float | None = None) -> SecondMoments:
        total_weight = rows_seen if weight is None else weight
        return _ReleasedSecondMoments(*self.second_moments(rows_seen, total_weight))


def _of(
    cls: type[Model],
    found: Spectrum,
    totals: RunningMoments,
    center: bool,
    passes: int,
    columns: list[str] | None,
) -> Model:
    return cls(**vars(build_model(found, totals, center, passes, columns)))


def _scores(self: Model, weighted: Rows) -> np.ndarray:
    return Scorer(self).scores(weighted)


def _distances(
    self: Model, weighted: Rows, scores: np.ndarray, unknown: Rows | None = None
) -> np.ndarray:
    return Scorer(self).residuals(weighted, scores, unknown)


def _hotelling(self: Model, scores: np.ndarray) -> np.ndarray:
    return Scorer(self).t_squared(scores)


def _moved_columns(self: Model, weighted: Rows) -> list[int]:
    return Scorer(self).changed_columns(weighted)


def _describe_moved(self: Model, places: Sequence[int]) -> str:
    return Scorer(self).changed_columns_warning(places)


def _named(self: Model, places: Sequence[int]) -> str:
    return describe_columns(self.columns, places)


def _header(self: Model) -> Mapping[str, object]:
    return model_header(self)


def _arrays(self: Model) -> Arrays:
    return model_arrays(self)


def _leading(self: Coreset, k: int) -> tuple[np.ndarray, np.ndarray]:
    return leading_svd(self, k)


def _add(self: Stream, block: Block) -> None:
    if not isinstance(block, Block):
        raise TypeError(f"{type(self).__name__}.add does not take arrays. Use update(rows).")
    self._add_block(block)


def _add_row(self: Stream, row: np.ndarray, row_id: int, weight: float | None) -> None:
    self._add_row(row, row_id, weight)


def _to_arrays(self: Stream) -> Arrays:
    return self._to_arrays()


def _restore(self: Stream, header: Mapping[str, object], arrays: Arrays) -> None:
    self._restore(arrays)


def _starting_from(
    cls: type[StreamingSVD],
    summary: SecondMoments,
    k: int,
    center: bool,
    half_life: float | None = None,
) -> StreamingSVD:
    return cls._starting_from(summary, k, center, half_life)


def _summary(self: StreamingSVD) -> SecondMoments:
    return _ReleasedSecondMoments(*self._second_moments())


def _scaled_summary(self: StreamingSVD) -> SecondMoments:
    return _ReleasedSecondMoments(*self._scaled_second_moments())


def _chunk_values(self: StreamingSVD) -> int:
    return self._committed.plan.block_values


def _is_waiting(self: StreamingSVD) -> bool:
    return bool(self._buffer)


def _prune(self: StreamingCoreset | SparseCoreset) -> None:
    self.compact()


def _stored(self: StreamingCoreset | SparseCoreset) -> Batch:
    return self._retained_rows()


def _frame(self: StreamingCoreset) -> LiftedGram:
    return _ReleasedLiftedGram(**vars(self._lifted_gram()))


def _exact(self: StreamingCoreset) -> SecondMoments:
    return _ReleasedSecondMoments(*self._scaled_second_moments())


def _aimed(self: SparseCoreset) -> AimedPoolView | None:
    return self._aimed_view()


def _is_whole(self: SparseCoreset, coreset: Coreset) -> bool:
    return self._has_every_row(coreset)


MEMBERS = {
    "add": _add,
    "add_row": _add_row,
    "aimed": property(_aimed),
    "arrays": _arrays,
    "chunk_values": property(_chunk_values),
    "describe_moved": _describe_moved,
    "distances": _distances,
    "exact": _exact,
    "frame": _frame,
    "header": _header,
    "hotelling": _hotelling,
    "is_waiting": property(_is_waiting),
    "is_whole": _is_whole,
    "leading": _leading,
    "moved_columns": _moved_columns,
    "named": _named,
    "of": classmethod(_of),
    "preprocessor": property(preprocessor_of),
    "prune": _prune,
    "restore": _restore,
    "scaled_summary": _scaled_summary,
    "scores": _scores,
    "starting_from": classmethod(_starting_from),
    "stored": _stored,
    "summary": _summary,
    "to_arrays": _to_arrays,
}
