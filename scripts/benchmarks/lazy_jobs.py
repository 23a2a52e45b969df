"""The jobs of the `lazy` benchmark, each of which runs in a process of its own.

`python lazy_jobs.py FUNCTION ARGUMENTS` calls one function of this file, with a JSON object as its
keyword arguments. Each function imports its libraries and returns the work to be timed, which
includes opening and reading the input. The last line of output is the result, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import dask.array


class Result(NamedTuple):
    """The singular values that a job found, if any, and its number of passes, if it states one."""

    values: np.ndarray = np.zeros(0)
    passes: int = 0


Work = Callable[[], Result]


def ours(
    path: str,
    through: str,
    k: int,
    center: bool,
    tol: float | None,
    memory: float | None = 0,
    passes: int | None = None,
) -> Work:
    """Run `truncated_svd`, by default with no rows held, `through` "zarr", "dask" or "npy"."""
    from streamsvd import truncated_svd

    if through != "npy":
        import zarr
    if through == "dask":
        import dask.array

    def work() -> Result:
        source = path if through == "npy" else zarr.open_array(path, mode="r")
        if through == "dask":
            source = dask.array.from_zarr(source)
        model = truncated_svd(source, k, center, tol, passes, memory=memory)
        return Result(model.values, model.passes)

    return work


def read_with_zarr(path: str) -> Work:
    """Read every chunk with Zarr, and keep none."""
    import zarr

    def work() -> Result:
        array = zarr.open_array(path, mode="r")
        for index in range(array.cdata_shape[0]):
            array.get_block_selection(index)
        return Result()

    return work


def read_with_dask(path: str) -> Work:
    """Read every chunk with Dask's threads, and keep none."""
    import dask.array
    import zarr

    def work() -> Result:
        array = dask.array.from_zarr(zarr.open_array(path, mode="r"))
        array.map_blocks(lambda block: block[:1].copy(), chunks=(1, array.shape[1])).compute()
        return Result()

    return work


def read_with_h5py(path: str) -> Work:
    """Read the matrix of an AnnData file with one call to h5py."""
    import h5py

    def work() -> Result:
        with h5py.File(path) as file:
            file["X"][:]
        return Result()

    return work


def read_with_ours(path: str) -> Work:
    """Make one pass over a file with streamsvd's reader."""
    from streamsvd.matrices import open_source

    next(iter(open_source(Path(path)).blocks()))  # The reader imports its libraries on first use.

    def work() -> Result:
        for _ in open_source(Path(path)).blocks():
            pass
        return Result(passes=1)

    return work


def svd_compressed(
    path: str, k: int, chunk_rows: int, power_steps: int, oversamples: int, holds_rows: bool
) -> Work:
    """Run Dask's randomised SVD, and compute only the values and the right vectors.

    If `holds_rows` is set, it is a single graph, which reads each chunk once and keeps them all in
    memory. Otherwise `compute=True` makes it read the array again for every product.
    """
    open_array = _dask_opener(path, chunk_rows)
    import dask.array

    def work() -> Result:
        _, values, vectors = dask.array.linalg.svd_compressed(
            open_array(),
            k,
            n_power_iter=power_steps,
            n_oversamples=oversamples,
            seed=0,
            compute=not holds_rows,
            coerce_signs=False,
        )
        return Result(dask.compute(values, vectors)[0])

    return work


def dask_ml_pca(path: str, components: int, chunk_rows: int, power_steps: int) -> Work:
    """Run dask-ml's `PCA` with its default solver, which is `svd_compressed`."""
    from dask_ml.decomposition import PCA

    open_array = _dask_opener(path, chunk_rows)
    estimator = PCA(components, iterated_power=power_steps, random_state=0)
    return lambda: Result(estimator.fit(open_array()).singular_values_)


def dask_ml_incremental_pca(
    path: str, components: int, chunk_rows: int, power_steps: int, batch_rows: int
) -> Work:
    """Run dask-ml's `IncrementalPCA` on the persisted array, which is then read only once."""
    from dask_ml.decomposition import IncrementalPCA

    open_array = _dask_opener(path, chunk_rows)
    estimator = IncrementalPCA(
        components, batch_size=batch_rows, iterated_power=power_steps, random_state=0
    )
    return lambda: Result(estimator.fit(open_array().persist()).singular_values_)


def sklearn_incremental_pca(path: str, components: int, batch_rows: int) -> Work:
    """Run scikit-learn's `IncrementalPCA` on batches that divide a chunk, or are whole chunks."""
    import zarr
    from sklearn.decomposition import IncrementalPCA

    def work() -> Result:
        array = zarr.open_array(path, mode="r")
        estimator = IncrementalPCA(components, copy=False)
        band_rows = max(batch_rows, array.chunks[0])
        for band_start in range(0, array.shape[0], band_rows):
            band = np.asarray(array[band_start : band_start + band_rows])
            for start in range(0, len(band), batch_rows):
                estimator.partial_fit(band[start : start + batch_rows])
        return Result(estimator.singular_values_)

    return work


def _dask_opener(path: str, chunk_rows: int) -> "Callable[[], dask.array.Array]":
    """Return a function that opens a Zarr array with Dask, in chunks of this many rows.

    From now on Dask runs two threads for each core, which is faster than its default of one, since
    a thread waits while Zarr decodes. BLAS is then limited to one thread.
    """
    import dask.array
    import scipy.linalg  # noqa: F401  Its own BLAS must be loaded to be limited.
    import zarr
    from dask.system import CPU_COUNT
    from threadpoolctl import threadpool_limits

    dask.config.set(num_workers=2 * CPU_COUNT)
    threadpool_limits(1)
    return lambda: dask.array.from_zarr(zarr.open_array(path, mode="r"), chunks=(chunk_rows, -1))


def main() -> None:
    function_name, arguments = sys.argv[1:]
    work = globals()[function_name](**json.loads(arguments))
    start = time.perf_counter()
    values, passes = work()
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "values": values.tolist(), "passes": passes}))


if __name__ == "__main__":
    main()
