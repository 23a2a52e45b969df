"""Term weighting of word counts (log and tf-idf). Raw counts give topics full of stop words."""

from dataclasses import dataclass

import numpy as np

from streamsvd.linalg.rows import Rows, squared_row_norms, with_values
from streamsvd.linalg.summary import Block
from streamsvd.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Weighting:
    """A term-weighting scheme, which transforms each word count c before the SVD.

    - "counts" leaves c as it is.
    - "log" gives ln(1 + c).
    - "tfidf" gives c·ln(n/df), where df of the n fitted rows contain the word. Each row is then
      normalised to unit Euclidean norm.

    Pickles store the fields under their names.
    """

    scheme: str = "counts"
    idf: np.ndarray | None = None  # ln(n/df) for each column; only "tfidf" has it

    def same_as(self, other: "Weighting") -> bool:
        """Return whether two weightings have the same scheme and the same idf."""
        same_idf = np.array_equal(np.asarray(self.idf), np.asarray(other.idf))
        return self.scheme == other.scheme and same_idf

    def apply(self, rows: Rows, source_name: str) -> Rows:
        """Return the weighted rows, which are CSR unless the scheme is "counts".

        `source_name` names the rows in the error message for a negative count.
        """
        if self.scheme == "counts":
            return rows
        if isinstance(rows, np.ndarray):
            from scipy.sparse import csr_array

            rows = csr_array(rows)
        if rows.data.min(initial=0) < 0:
            raise InputError(
                f"{source_name} has negative values, so they are not counts. Drop --weighting."
            )
        if self.scheme == "log":
            return with_values(rows, np.log1p(rows.data, dtype=np.float64))
        if self.idf is None:
            raise InputError(
                "This coreset has tf-idf rows, but the release that wrote it stored no idf. Make "
                "it again with `streamsvd coreset`, or from its state with `streamsvd merge`."
            )
        values = self.idf.take(rows.indices)
        values *= rows.data
        weighted = with_values(rows, values)
        norms = np.sqrt(squared_row_norms(weighted))
        # `weighted` shares its values with this array, so this normalises it in place.
        values /= np.repeat(np.where(norms > 0, norms, 1.0), np.diff(rows.indptr))
        return weighted

    def with_unknown(
        self, known: Rows, unknown: Rows, n_documents: float, source_name: str
    ) -> tuple[Rows, Rows]:
        """Weight rows that also have out-of-vocabulary words, and return both weighted parts.

        `known` has the counts of the model's words, and `unknown` those of the other words. For
        tf-idf, an unknown word counts as if one of the `n_documents` fitted rows contained it, and
        the two parts of a row together have unit norm.
        """
        if self.scheme != "tfidf" or self.idf is None:
            return self.apply(known, source_name), self.apply(unknown, source_name)
        from scipy.sparse import csr_array, hstack

        unknown_idf = max(np.log(max(n_documents, 2.0)), self.idf.max())
        idf = np.append(self.idf, np.full(unknown.shape[1], unknown_idf))
        joined: Rows = hstack([csr_array(known), csr_array(unknown)], format="csr")
        joined = Weighting("tfidf", idf).apply(joined, source_name)
        return joined[:, : len(self.idf)], joined[:, len(self.idf) :]


class DocumentFrequencies:
    """The `Summary` of a pass that counts document frequencies: how many rows contain each word.

    The rows must be sparse. A row of weight w counts as w rows.
    """

    def __init__(self, d: int) -> None:
        self._n_documents = 0.0
        self._frequencies = np.zeros(d)

    def add(self, block: Block) -> None:
        rows = block.rows
        weights = block.weights
        assert not isinstance(rows, np.ndarray)
        # Each stored value adds its row's weight to its column, unless it is an explicit zero.
        increments = rows.data != 0
        if weights is not None:
            increments = increments * np.repeat(weights, np.diff(rows.indptr))
        self._n_documents += rows.shape[0] if weights is None else weights.sum()
        self._frequencies += np.bincount(rows.indices, increments, len(self._frequencies))

    def merge(self, other: "DocumentFrequencies") -> None:
        self._n_documents = self._n_documents + other._n_documents
        self._frequencies = self._frequencies + other._frequencies

    def compact(self) -> None:
        """Do nothing, since a merge needs all of the counts."""

    def tfidf(self) -> Weighting:
        """Return the tf-idf weighting. A word that no row contains counts as if one row did."""
        unseen_frequency = min(self._n_documents, 1.0)
        frequencies = np.where(self._frequencies > 0, self._frequencies, unseen_frequency)
        if not self._n_documents:  # All the frequencies are zero, and so is the idf.
            return Weighting("tfidf", frequencies)
        return Weighting("tfidf", np.log(self._n_documents / frequencies))
