"""Reweigh word counts, since raw counts give topics that are made of stop words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsvd.errors import InputError
from streamsvd.matrices.source import Source


@dataclass(frozen=True, eq=False)
class Weighting:
    """ "counts" leaves a count c, "log" makes it ln(1 + c), and "tfidf" makes it c·ln(n/df).

    For tf-idf, df of the n rows have the word, and each row is then scaled to length 1.
    """

    scheme: str = "counts"
    idf: np.ndarray | None = None

    @classmethod
    def learn(cls, scheme: str, sources: Iterable[Source]) -> "Weighting":
        """Tf-idf takes a pass over the inputs."""
        if scheme != "tfidf":
            return cls(scheme)
        rows, having = 0, np.zeros(1)
        for source in sources:
            for block in source.blocks():
                present = block.rows.indices[block.rows.data != 0]
                rows, having = (
                    rows + len(block.numbers),
                    having + np.bincount(present, minlength=source.width),
                )
        return cls(scheme, np.log(max(rows, 1) / np.maximum(having, 1)))

    def same_as(self, other: "Weighting") -> bool:
        return self.scheme == other.scheme and np.array_equal(
            np.asarray(self.idf), np.asarray(other.idf)
        )

    def apply(self, rows: Any, name: str) -> Any:
        if self.scheme == "counts":
            return rows
        if rows.data.min(initial=0) < 0:
            raise InputError(
                f"{name} has negative values, so they are not counts. Drop --weighting."
            )
        rows = rows.astype(np.float64)
        if self.idf is None:
            rows.data = np.log1p(rows.data)
            return rows
        rows.data *= self.idf[rows.indices]
        rows.eliminate_zeros()
        rows.data /= np.repeat(np.sqrt(rows.power(2).sum(axis=1)), np.diff(rows.indptr))
        return rows
