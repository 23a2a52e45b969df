"""The settings of an experiment, and of the two studies in all the original columns.

The fields are stored under their own names, as "settings" in the JSON file of the results.
"""

from dataclasses import dataclass

from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.validation import require_integer

# The methods that the paper itself compares, as keys of `methods.METHODS`.
PAPER_METHODS = ("new-streaming", "cnw", "sensitivity", "uniform")
DEFAULT_METHODS = (*PAPER_METHODS, "calibrated")
# The default limit on a study's rows. A study loads its matrix into memory to compute the true SVD.
DEFAULT_STUDY_ROWS = 100_000


@dataclass(frozen=True)
class ExperimentSettings:
    """The settings of one comparison of methods, at one rank k and one width d."""

    k: int  # the rank at which the error is measured
    d: int  # the number of columns after projection
    leaf_size: int  # m, the rows in a tree's leaf; by default the paper's method gets 8m samplers
    methods: tuple[str, ...] = DEFAULT_METHODS
    repeats: int = 10
    seed: int = 0
    max_rows: int | None = None  # Only this many of the first rows are used. None means all.
    size_factors: tuple[int, ...] = ()  # further leaf sizes, as multiples of d
    equal_size: bool = False  # whether every method returns at most about m rows

    def __post_init__(self) -> None:
        for name in ("k", "d", "leaf_size", "repeats"):
            require_integer(name, getattr(self, name))
        require_integer("seed", self.seed, least=0)
        if self.max_rows is not None:
            require_integer("max_rows", self.max_rows)
        for factor in self.size_factors:
            require_integer("a size factor", factor)
        require_k_below_d(self.k, self.d)
        if not self.methods:
            raise SettingError("No method is listed. Name at least one, or 'all'.")

    @property
    def stem(self) -> str:
        """The name of the result files without their extension, such as "k7-d8"."""
        return f"k{self.k}-d{self.d}"


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    """The settings that both studies in `sparse_study` have."""

    repeats: int = 10
    seed: int = 0
    max_rows: int = DEFAULT_STUDY_ROWS
    weightings: tuple[str, ...] = ("counts",)  # term weightings: "counts", "log" or "tfidf"


@dataclass(frozen=True, kw_only=True)
class SparseStudySettings(StudySettings):
    """The settings of the study of sparse coresets at several sizes."""

    ranks: tuple[int, ...]  # the values of k
    size_factors: tuple[int, ...]  # coreset sizes, as multiples of k


@dataclass(frozen=True, kw_only=True)
class OriginalColumnsSettings(StudySettings):
    """The settings of the study that selects rows in d columns and measures them in all."""

    settings: tuple[tuple[int, int], ...]  # pairs (k, d)
    leaf_factor: int  # the coreset size m, as a multiple of d


def require_k_below_d(k: int, d: int) -> None:
    """Raise unless k < d. Otherwise the rank-k approximation is exact, and has no error."""
    if k >= d:
        raise SettingError(
            f"k must be less than d, but k = {k} and d = {d}. A subspace of d dimensions "
            "contains every row. Lower k, or raise d."
        )
