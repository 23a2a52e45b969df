"""Small jobs that take the kernels of streams and experiments through the compiler."""

import warnings
from collections.abc import Iterable

import numpy as np

from streamsvd.experiment.methods import METHODS, Setup
from streamsvd.runtime.jit.warming import Job


def jobs_for(names: Iterable[str]) -> list[Job]:
    """Those that some methods need. The other methods compile as they run."""
    wanted = {"cnw": trees, "sensitivity": trees, "new-streaming": stream, "calibrated": stream}
    return list(dict.fromkeys(job for name, job in wanted.items() if name in names))


def trees() -> None:
    _run("cnw", "sensitivity")


def stream() -> None:
    _run("new-streaming", "calibrated", "uniform")


def other_methods() -> None:
    _run(*list(METHODS)[5:])


def sparse_rows() -> None:
    from scipy.sparse import csr_array

    from streamsvd.coresets.sparse_stream import SparseCoreset
    from streamsvd.decomposition.survey import survey
    from streamsvd.experiment.projection import project_rows
    from streamsvd.linalg.products import Piece, gram_times
    from streamsvd.linalg.summary import Block
    from streamsvd.matrices.table.records import squeezed
    from streamsvd.pipeline.states.fingerprints import row_hashes

    squeezed(b" a ")
    row_hashes(Block(np.arange(2), np.eye(2)))
    for index in (np.int32, np.int64):
        rows = csr_array((np.ones(9), np.arange(9, dtype=index), np.arange(10, dtype=index)))
        row_hashes(Block(np.arange(9), rows))
        for dtype in (np.float32, np.float64):
            for values in (rows, rows.astype(np.float32)):
                gram_times(
                    survey([Piece(values, None)], False, False).pieces, np.ones((9, 2), dtype)
                )
        for values in (rows, rows.astype(np.int32)):
            project_rows(values, np.ones((9, 2)))
        sparse = SparseCoreset(9, 1, 2)
        sparse.update(rows)
        sparse.coreset()


def _run(*names: str) -> None:
    rows = np.random.default_rng(0).standard_normal((1200, 3))
    for name in names:
        summariser = METHODS[name].start(Setup(3, 8, 2, 0, lambda count: [rows[:count]]))
        with warnings.catch_warnings(action="ignore"):
            for part in (rows[:2], rows[2:100], rows[100:]):
                summariser.update(part)
                summariser.result()
