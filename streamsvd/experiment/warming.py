"""Warm-up jobs, which compile the Numba kernels of streams and experiments on tiny inputs.

`streamsvd compile` runs all of them. An experiment runs those that it needs, in parallel, before
it times anything. A job must be a module-level function, because other processes import it by name.
"""

import warnings
from collections.abc import Container

import numpy as np

from streamsvd.experiment.methods import METHODS, MethodSetup
from streamsvd.experiment.settings import DEFAULT_METHODS
from streamsvd.runtime.jit.warming import WarmupJob


def jobs_for(method_names: Container[str]) -> list[WarmupJob]:
    """Return the warm-up jobs for these methods. A method without a job compiles on first use."""
    jobs: list[WarmupJob] = []
    if "cnw" in method_names or "sensitivity" in method_names:
        jobs.append(warm_tree_kernels)
    if "new-streaming" in method_names or "calibrated" in method_names:
        jobs.append(warm_stream_kernels)
    return jobs


def warm_tree_kernels() -> None:
    """Compile the merge-and-reduce tree with the CNW and sensitivity reducers."""
    _run_methods("cnw", "sensitivity")


def warm_stream_kernels() -> None:
    """Compile the other default methods: New Streaming, calibrated and uniform sampling."""
    _run_methods("new-streaming", "calibrated", "uniform")


def warm_other_methods() -> None:
    """Compile the built-in methods that do not run by default."""
    _run_methods(*(name for name in METHODS if name not in DEFAULT_METHODS))


def warm_sparse_kernels() -> None:
    """Compile the kernels for sparse rows, for each index and value type, and for row hashes."""
    from scipy.sparse import csr_array

    from streamsvd.coresets.sparse_stream import SparseCoreset
    from streamsvd.decomposition.in_memory_scan import scan_rows
    from streamsvd.experiment.projection import project_rows
    from streamsvd.linalg.products import RowPiece, gram_times
    from streamsvd.linalg.summary import Block
    from streamsvd.matrices.table.records import squeeze_whitespace
    from streamsvd.pipeline.states.fingerprints import row_hashes

    squeeze_whitespace(b" a ")
    row_hashes(Block(np.arange(2), np.eye(2)))
    for index_type in (np.int32, np.int64):
        identity = csr_array(
            (np.ones(9), np.arange(9, dtype=index_type), np.arange(10, dtype=index_type))
        )
        row_hashes(Block(np.arange(9), identity))
        for vector_type in (np.float32, np.float64):
            for rows in (identity, identity.astype(np.float32)):
                pieces = scan_rows([RowPiece(rows, None)], center=False, scale=False).pieces
                gram_times(pieces, np.ones((9, 2), vector_type))
        project_rows(identity, np.ones((9, 2)))
        project_rows(identity.astype(np.int32), np.ones((9, 2)))
        sparse_stream = SparseCoreset(9, 1, 2)
        sparse_stream.update(identity)
        sparse_stream.coreset()


def _run_methods(*names: str) -> None:
    """Run each method on small, medium and large blocks of random rows."""
    rows = np.random.default_rng(0).standard_normal((1200, 3))
    setup = MethodSetup(d=3, m=8, k=2, seed=0, reread=lambda count: [rows[:count]])
    for name in names:
        summariser = METHODS[name].start(setup)
        with warnings.catch_warnings(action="ignore"):
            for block in (rows[:2], rows[2:100], rows[100:]):
                summariser.update(block)
                summariser.result()
