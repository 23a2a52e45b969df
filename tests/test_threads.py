"""BLAS's limit on threads, which is the whole process's."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
import pytest
from streamsvd.threads import limited_threads

def counts():
    return [it["num_threads"] for it in threadpool_info() if it["user_api"] == "blas"]

with limited_threads(1):
    import scipy.linalg
    assert counts() and set(counts()) == {1}, counts()

from scipy import sparse
from streamsvd import truncated_svd

before, rows = counts(), sparse.random_array((300, 4000), density=0.01, format="csr")
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda k: truncated_svd(rows, k), [2, 5, 9, 3] * 2))
assert counts() == before
"""


@pytest.mark.slow
def test_a_limit_reaches_every_blas_and_calls_from_several_threads_restore_it():
    subprocess.run(
        [sys.executable, "-c", PROGRAM], check=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    )
