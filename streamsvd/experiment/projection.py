"""The Johnson-Lindenstrauss transform: each row times a seeded Gaussian matrix of d columns."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.linalg.tall import aligned_zeros
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Format
from streamsvd.runtime.files.writing import (
    atomic,
    npy_header,
    read_trailer,
    refuse_foreign,
    trailer,
)
from streamsvd.runtime.jit import compiled, prefetch
from streamsvd.runtime.machine import require_memory
from streamsvd.runtime.workers import Progress, Workers, silent, thread_workers

PROJECTION_FORMAT = Format("projection", 1)
FEW_PARTS = 16
LOOKAHEAD = 16
STEP_VALUES = 1 << 19


@lru_cache(maxsize=1)
def gaussian(width: int, d: int, seed: int) -> np.ndarray:
    """The transform: independent normal entries of variance 1/d, so lengths keep their mean."""
    transform = _aligned(width, d)
    np.random.default_rng(seed).standard_normal(out=transform)
    transform /= np.sqrt(d)
    return transform


def _aligned(width: int, d: int) -> np.ndarray:
    require_memory(8.0 * width * d, f"Projecting {width:,} columns to {d:,}", "Lower --d.")
    return aligned_zeros(width, d, np.float64)


def project_rows(rows: Any, transform: np.ndarray) -> np.ndarray:
    """Each row is summed by itself, in the order of its columns, so chunks cannot matter."""
    if isinstance(rows, np.ndarray):
        from scipy.sparse import csr_array

        rows = csr_array(rows)
    return _sparse_product(rows.indptr, rows.indices, rows.data, transform)


def project(
    source: Source, d: int, seed: int, path: Path, workers: Workers, progress: Progress = silent
) -> int:
    """Write the projected rows as `.npy`, and return how many there are."""
    return _write(source, d, {seed: path}, _projected_blocks(source, d, seed, workers), progress)


def project_together(source: Source, d: int, paths: Mapping[int, Path]) -> None:
    """Write the projection of each seed to its path, from one read of the rows, on every core."""
    transforms = _aligned(source.width, d * len(paths))
    for place, seed in enumerate(paths):
        transforms[:, place * d : (place + 1) * d] = gaussian(source.width, d, seed)
    step = max(1, STEP_VALUES // transforms.shape[1])
    pieces = (
        block.part(start, start + step).rows
        for block in source.blocks()
        for start in range(0, len(block.numbers), step)
    )
    with thread_workers() as workers:
        blocks = workers.map(partial(project_rows, transform=transforms), pieces)
        _write(source, d, paths, blocks, silent)


def _write(
    source: Source,
    d: int,
    paths: Mapping[int, Path],
    blocks: Iterable[np.ndarray],
    progress: Progress,
) -> int:
    """Each block has d columns for each of the paths."""
    for path in paths.values():
        refuse_foreign(path, lambda it: read_trailer(it).get("format") == PROJECTION_FORMAT.name)
    count = 0
    with ExitStack() as stack:
        # Only a projection that is asked for by itself is a result, and waits for the disk.
        is_result = len(paths) == 1
        files = [stack.enter_context(atomic(it, is_result, is_result)) for it in paths.values()]
        for file in files:
            file.write(npy_header(0, d))
        for rows in blocks:
            for file, part in zip(files, np.hsplit(rows, len(files)), strict=True):
                file.write(np.ascontiguousarray(part).data)
            count += len(rows)
            progress(count, source.count, "rows")
        if not count:
            raise InputError(f"{source.name} has no rows. Give a matrix with some.")
        for file, seed in zip(files, paths, strict=True):
            file.write(trailer(_description(source, d, seed)))
            file.seek(0)
            file.write(npy_header(count, d))
    return count


def default_path(source: Source, d: int, seed: int) -> Path:
    return Path("data", "projected", f"{source.data_set}-d{d}-seed{seed}.npy")


def useful_workers(source: Source) -> int | None:
    """One for a small input, where starting more would take longer than the work. Else all."""
    return 1 if len(source.parts()) <= FEW_PARTS else None


def is_current(source: Source, d: int, seed: int, path: Path) -> bool:
    """Whether `path` holds this very projection."""
    with suppress(OSError):
        return not source.piped and read_trailer(path) == _description(source, d, seed)
    return False


def _description(source: Source, d: int, seed: int) -> dict[str, Any]:
    origin = (
        None
        if source.piped
        else f"{source.fingerprint()} {zlib.crc32(repr(source.options).encode())}"
    )
    facts = {"name": source.data_set, "synthetic": source.synthetic, "source": origin}
    return {**PROJECTION_FORMAT.stamp(), **facts, "d": d, "seed": seed}


def _projected_blocks(source: Source, d: int, seed: int, workers: Workers) -> Iterator[np.ndarray]:
    parts = source.parts()
    if workers.submit is None or not source.portable or len(parts) < 2:
        transform = gaussian(source.width, d, seed)
        return (project_rows(block.rows, transform) for block in source.blocks())
    return workers.map(_project_part, ((part, d, seed) for part in parts))


def _project_part(task: tuple[Source, int, int]) -> np.ndarray:
    return np.concatenate([np.zeros((0, task[1])), *_projected_blocks(*task, Workers())])


@compiled
def _sparse_product(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, transform: np.ndarray
) -> np.ndarray:
    d = transform.shape[1]
    product = np.zeros((len(starts) - 1, d))
    for i in range(len(product)):
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            # The transform is larger than the cache, and waiting for its rows is the main cost.
            ahead = min(int(np.int64(entry)) + LOOKAHEAD, len(columns) - 1)
            coming = 8 * d * columns[np.uint64(ahead)]
            for line in range(d // 8 + 1):
                prefetch(transform, coming + min(64 * line, 8 * d - 8))
            value, column = values[entry], np.uint64(columns[entry])
            for j in range(d):
                product[i, j] += value * transform[column, j]
    return product
