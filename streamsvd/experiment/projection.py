"""Gaussian random projection (the Johnson-Lindenstrauss transform) of a matrix to d columns.

A projection is saved as an `.npy` file. A line of JSON after the array records its source, d and
seed, so that a later run can reuse the file.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path

import numpy as np

from streamsvd.linalg.rows import Rows
from streamsvd.linalg.tall_skinny import aligned_zeros
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.bad_records import BlockTally
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import FileFormat
from streamsvd.runtime.files.writing import (
    atomic_write,
    check_safe_to_overwrite,
    npy_header,
    npy_trailer,
    read_npy_trailer,
)
from streamsvd.runtime.jit import compiled, prefetch
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.skipped_rows import SkippedRows
from streamsvd.runtime.workers import Progress, Workers, no_progress, thread_workers

PROJECTION_FORMAT = FileFormat("projection", 1)
# For an input of at most this many parts, starting workers takes longer than the projection.
MAX_PARTS_FOR_ONE_WORKER = 16
# How many non-zeros ahead the sparse product prefetches a row of the transform.
TRANSFORM_PREFETCH_DISTANCE = 16
# The number of output values that one thread computes at a time.
PROJECTED_VALUES_PER_TASK = 1 << 19


@lru_cache(maxsize=1)
def gaussian_transform(width: int, d: int, seed: int) -> np.ndarray:
    """Return the projection matrix, of shape (width, d). It is cached, so do not modify it.

    Its entries are independent normals of variance 1/d, which preserves squared norms on average.
    """
    transform = _allocate_transform(width, d)
    np.random.default_rng(seed).standard_normal(out=transform)
    transform /= np.sqrt(d)
    return transform


def _allocate_transform(width: int, d: int) -> np.ndarray:
    """Return an aligned matrix of zeros, or raise if it would not fit in memory."""
    require_memory(8.0 * width * d, f"Projecting {width:,} columns to {d:,}", "Lower --d.")
    return aligned_zeros(width, d, np.float64)


def project_rows(rows: Rows, transform: np.ndarray) -> np.ndarray:
    """Return `rows @ transform`, with the same rounding however the rows are split into blocks.

    Each row is summed separately, in column order. BLAS does not promise that, so dense rows are
    converted to CSR too.
    """
    if isinstance(rows, np.ndarray):
        from scipy.sparse import csr_array

        rows = csr_array(rows)
    return _csr_times_dense(rows.indptr, rows.indices, rows.data, transform)


def project(
    source: Source,
    d: int,
    seed: int,
    path: Path,
    workers: Workers,
    progress: Progress = no_progress,
    skipped: SkippedRows | None = None,
) -> int:
    """Project a source to d columns, write the result to `path`, and return the number of rows.

    The rows that the source leaves out are reported to `skipped`.
    """
    blocks = _projected_blocks(source, d, seed, workers)
    watched = (skipped or SkippedRows()).watch(blocks, lambda block: [block[1]])
    return _write_projections(source, d, {seed: path}, (rows for rows, _ in watched), progress)


def project_many(source: Source, d: int, paths: Mapping[int, Path]) -> None:
    """Write several projections in one pass over the source, using every core.

    `paths` maps each seed to its output file.
    """
    transforms = _allocate_transform(source.width, d * len(paths))
    for index, seed in enumerate(paths):
        transforms[:, index * d : (index + 1) * d] = gaussian_transform(source.width, d, seed)
    rows_per_task = max(1, PROJECTED_VALUES_PER_TASK // transforms.shape[1])
    chunks = (
        block.slice(start, start + rows_per_task).rows
        for block in source.blocks()
        for start in range(0, len(block.row_numbers), rows_per_task)
    )
    with thread_workers() as workers:
        blocks = workers.map(partial(project_rows, transform=transforms), chunks)
        _write_projections(source, d, paths, blocks, no_progress)


def _write_projections(
    source: Source,
    d: int,
    paths: Mapping[int, Path],
    blocks: Iterable[np.ndarray],
    progress: Progress,
) -> int:
    """Write one `.npy` file atomically for each seed in `paths`, and return the number of rows.

    Each block holds the projections side by side, with d columns for each seed.
    """
    for path in paths.values():
        check_safe_to_overwrite(path, _is_projection_file)
    # A single projection is treated as a result: it is synced to disk and gets a checksum.
    # Projections that are written together are an experiment's intermediate files.
    is_result = len(paths) == 1
    count = 0
    with ExitStack() as stack:
        files = [
            stack.enter_context(atomic_write(path, durable=is_result, sealed=is_result))
            for path in paths.values()
        ]
        for file in files:
            file.write(npy_header(0, d))  # It is rewritten once the number of rows is known.
        for rows in blocks:
            for file, projected in zip(files, np.hsplit(rows, len(files)), strict=True):
                file.write(np.ascontiguousarray(projected).data)
            count += len(rows)
            progress(count, source.count, "rows")
        if not count:
            raise InputError(f"{source.name} has no rows. Give a matrix with at least one row.")
        for file, seed in zip(files, paths, strict=True):
            file.write(npy_trailer(_describe_projection(source, d, seed)))
            file.seek(0)
            file.write(npy_header(count, d))
    return count


def _is_projection_file(path: Path) -> bool:
    return read_npy_trailer(path).get("format") == PROJECTION_FORMAT.name


def default_path(source: Source, d: int, seed: int) -> Path:
    """Return where `streamsvd project` writes by default, and where an experiment looks."""
    return Path("data", "projected", f"{source.data_set}-d{d}-seed{seed}.npy")


def default_worker_count(source: Source) -> int | None:
    """Return the default number of workers: 1 for a small input, or else None for every core."""
    return 1 if len(source.parts()) <= MAX_PARTS_FOR_ONE_WORKER else None


def is_up_to_date(source: Source, d: int, seed: int, path: Path) -> bool:
    """Return whether `path` holds the projection of the unchanged source, with this d and seed."""
    with suppress(OSError):
        return not source.piped and read_npy_trailer(path) == _describe_projection(source, d, seed)
    return False


def _describe_projection(source: Source, d: int, seed: int) -> dict[str, object]:
    """Return the JSON that follows the array in a projection's file."""
    source_key = None
    if not source.piped:
        source_key = f"{source.fingerprint()} {zlib.crc32(repr(source.options).encode())}"
    return {
        **PROJECTION_FORMAT.header_fields(),
        "name": source.data_set,
        "synthetic": source.synthetic,
        "source": source_key,
        "d": d,
        "seed": seed,
    }


def _projected_blocks(
    source: Source, d: int, seed: int, workers: Workers
) -> Iterator[tuple[np.ndarray, BlockTally]]:
    """Yield each projected block with its tally, computed on the workers if the source splits."""
    parts = source.parts()
    if workers.submit is None or not source.portable or len(parts) < 2:
        transform = gaussian_transform(source.width, d, seed)
        for block in source.blocks():
            yield project_rows(block.rows, transform), block.tally()
        return
    yield from chain.from_iterable(workers.map(_project_part, ((part, d, seed) for part in parts)))
    source.check_unchanged()


def _project_part(task: tuple[Source, int, int]) -> list[tuple[np.ndarray, BlockTally]]:
    """Project the blocks of one part of a source, on a worker."""
    part, d, seed = task
    return list(_projected_blocks(part, d, seed, Workers()))


@compiled
def _csr_times_dense(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, transform: np.ndarray
) -> np.ndarray:
    """Multiply a CSR matrix, given as its three arrays, by a C-contiguous float64 matrix."""
    d = transform.shape[1]
    product = np.zeros((len(indptr) - 1, d))
    for i in range(len(product)):
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            # The transform is larger than the CPU cache, and cache misses are the main cost. So
            # prefetch each 64-byte cache line of the row that a later entry will need.
            later_entry = min(int(np.int64(entry)) + TRANSFORM_PREFETCH_DISTANCE, len(indices) - 1)
            byte_offset = 8 * d * indices[np.uint64(later_entry)]
            for cache_line in range(d // 8 + 1):
                prefetch(transform, byte_offset + min(64 * cache_line, 8 * d - 8))
            value = data[entry]
            column = np.uint64(indices[entry])
            for j in range(d):
                product[i, j] += value * transform[column, j]
    return product
