"""The settings of one experiment."""

from dataclasses import dataclass

from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.validation import whole_number

PAPER_METHODS = ("new-streaming", "cnw", "sensitivity", "uniform")
DEFAULT_METHODS = (*PAPER_METHODS, "calibrated")


@dataclass(frozen=True)
class Experiment:
    k: int
    d: int
    leaf_size: int  # m; the streaming methods get 8m samplers
    methods: tuple[str, ...] = DEFAULT_METHODS
    repeats: int = 10
    seed: int = 0
    max_rows: int | None = None
    size_factors: tuple[int, ...] = ()  # further leaf sizes, as multiples of d
    equal_size: bool = False  # whether every method returns at most about m rows

    def __post_init__(self) -> None:
        for name in ("k", "d", "leaf_size", "repeats"):
            whole_number(name, getattr(self, name))
        whole_number("seed", self.seed, least=0)
        if self.max_rows is not None:
            whole_number("max_rows", self.max_rows)
        for factor in self.size_factors:
            whole_number("a size factor", factor)
        if self.k >= self.d:
            raise SettingError(
                f"k must be less than d, and k = {self.k}, d = {self.d}: a subspace of d "
                "dimensions holds every row. Lower k, or raise d."
            )
        if not self.methods:
            raise SettingError("No method is listed. Name at least one, or 'all'.")

    @property
    def stem(self) -> str:
        return f"k{self.k}-d{self.d}"
