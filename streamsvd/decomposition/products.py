"""Products with Ψ, in a unit that keeps them inside the range of float32."""

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.linalg.sparse_product import gram_product
from streamsvd.linalg.tall import add_times, inner
from streamsvd.threads import in_threads, thread_count

DENSE_ROWS = 512


def rows_product(rows: Rows, factors: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, float]:
    """BᵀB·basis, where B is the rows each times its factor, and the relative drift of its sums."""
    if not isinstance(rows, np.ndarray):
        return gram_product(rows, factors, basis)

    def product(starts: range) -> np.ndarray:
        image = np.zeros_like(basis)
        for start in starts:
            some = slice(start, start + step)
            scaled = np.empty(rows[some].shape, basis.dtype)
            np.multiply(rows[some], factors[some, None], out=scaled, casting="same_kind")
            image += scaled.T @ (scaled @ basis)
        return image

    threads = thread_count()
    step = min(max(len(rows) // threads, 64), DENSE_ROWS)
    starts = range(0, max(len(rows), 1), step)
    images = in_threads(
        product, [starts[each::threads] for each in range(min(threads, len(starts)))]
    )
    return sum(images[1:], images[0]), 0.0


def add_outer(image: np.ndarray, row: np.ndarray, sign: float, basis: np.ndarray) -> None:
    """image += sign·rowᵀrow·basis."""
    if row.any():
        column = row.astype(basis.dtype)[:, None]
        add_times(image, column, sign * inner(column, basis))
