"""Reweigh word counts, since raw counts give topics that are made of stop words."""

from dataclasses import dataclass

import numpy as np

from streamsvd.linalg.rows import Rows, squared_lengths, with_values
from streamsvd.linalg.summary import Block
from streamsvd.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Weighting:
    """ "counts" leaves a count c, "log" makes it ln(1 + c), and "tfidf" makes it c·ln(n/df).

    For tf-idf, df of the n rows have the word, and each row is then scaled to length 1.
    """

    scheme: str = "counts"
    idf: np.ndarray | None = None

    def same_as(self, other: "Weighting") -> bool:
        same_idf = np.array_equal(np.asarray(self.idf), np.asarray(other.idf))
        return self.scheme == other.scheme and same_idf

    def apply(self, rows: Rows, name: str) -> Rows:
        """The rows as they enter the SVD. They are CSR, unless the scheme is "counts"."""
        if self.scheme == "counts":
            return rows
        if isinstance(rows, np.ndarray):
            from scipy.sparse import csr_array

            rows = csr_array(rows)
        if rows.data.min(initial=0) < 0:
            raise InputError(
                f"{name} has negative values, so they are not counts. Drop --weighting."
            )
        if self.scheme == "log":
            return with_values(rows, np.log1p(rows.data, dtype=np.float64))
        if self.idf is None:
            raise InputError(
                "This coreset is of tf-idf rows, and its release stored no idf. Make it again "
                "with `streamsvd coreset`, or from its state with `streamsvd merge`."
            )
        values = self.idf.take(rows.indices)
        values *= rows.data
        rows = with_values(rows, values)
        lengths = np.sqrt(squared_lengths(rows))
        values /= np.repeat(np.where(lengths > 0, lengths, 1.0), np.diff(rows.indptr))
        return rows

    def with_unknown(
        self, known: Rows, unknown: Rows, documents: float, name: str
    ) -> tuple[Rows, Rows]:
        """Weight rows that also have words outside the columns, and return the two parts.

        For tf-idf, an unknown word counts as if one of the `documents` had it, and the two parts
        together have length 1.
        """
        if self.scheme != "tfidf" or self.idf is None:
            return self.apply(known, name), self.apply(unknown, name)
        from scipy.sparse import csr_array, hstack

        rarest = max(np.log(max(documents, 2.0)), self.idf.max())
        idf = np.append(self.idf, np.full(unknown.shape[1], rarest))
        both = hstack([csr_array(known), csr_array(unknown)], format="csr")
        both = Weighting("tfidf", idf).apply(both, name)
        return both[:, : len(self.idf)], both[:, len(self.idf) :]


class Frequencies:
    """How many of the rows have each word. A row of weight w counts w times."""

    def __init__(self, d: int) -> None:
        self._rows, self._having = 0.0, np.zeros(d)

    def add(self, block: Block) -> None:
        rows, weights = block.rows, block.weights
        present = rows.data != 0
        if weights is not None:
            present = present * np.repeat(weights, np.diff(rows.indptr))
        self._rows += rows.shape[0] if weights is None else weights.sum()
        self._having += np.bincount(rows.indices, present, len(self._having))

    def merge(self, other: "Frequencies") -> None:
        self._rows, self._having = self._rows + other._rows, self._having + other._having

    def compact(self) -> None:
        """It is as small as it can be."""

    def tfidf(self) -> Weighting:
        """A word that no row has counts as if one had."""
        having = np.where(self._having > 0, self._having, min(self._rows, 1.0))
        return Weighting("tfidf", np.log(self._rows / having) if self._rows else having)
