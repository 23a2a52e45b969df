"""Tests of the SIMD kernel for the Gram matrix of narrow rows."""

import ctypes
import mmap
import sys

import numpy as np
import pytest

from streamsvd.linalg.gram import L1_CHUNK_ROWS, MAX_NARROW_WIDTH, PARTIAL_SUM_ROWS, narrow_gram

# Numbers of rows at the boundaries of the padded tail, of a chunk and of a partial sum.
ROW_COUNTS = (
    0,
    1,
    7,
    8,
    9,
    L1_CHUNK_ROWS + 8,
    L1_CHUNK_ROWS + 9,
    PARTIAL_SUM_ROWS + 3,
    PARTIAL_SUM_ROWS + 9,
)


def test_every_shape_gives_the_integer_product_exactly():
    rng = np.random.default_rng(0)
    for d in range(1, MAX_NARROW_WIDTH + 3):
        for n in ROW_COUNTS:
            rows = rng.integers(-1000, 1000, (n, d))
            assert np.array_equal(narrow_gram(rows.astype(float)), rows.T @ rows), (n, d)


def test_rounding_does_not_build_up_over_a_long_block():
    row = np.random.default_rng(0).random(4)
    gram = narrow_gram(np.tile(row, (2**17, 1)))
    np.testing.assert_allclose(gram, 2**17 * np.outer(row, row), rtol=32 * np.finfo(float).eps)


def test_any_layout_gives_the_same_gram_matrix():
    rows = np.random.default_rng(0).standard_normal((100, 10))
    for view in (np.asfortranarray(rows), rows[::2, ::-3]):
        np.testing.assert_allclose(narrow_gram(view), view.T @ view, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_bad_value_shows_on_the_diagonal_of_its_own_column_alone(bad):
    for position in np.ndindex(20, 5):
        rows = np.ones((20, 5))
        rows[position] = bad
        assert np.flatnonzero(narrow_gram(rows).diagonal() != 20).tolist() == [position[1]]


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
def test_nothing_past_the_last_row_is_read():
    """The rows end at an unreadable page, as a mapped file may, so an overread would crash."""
    size = 512 * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), count=size // 8)
    memory[:] = 1
    end = ctypes.c_void_p(memory.ctypes.data + size)
    assert ctypes.CDLL(None).mprotect(end, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    for d in range(1, MAX_NARROW_WIDTH + 1):
        for n in ROW_COUNTS[1:]:
            assert (narrow_gram(memory[-n * d :].reshape(n, d)) == n).all()
