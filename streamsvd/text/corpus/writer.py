"""Write a corpus atomically, so that an existing corpus stays readable until it is replaced.

New files are prepared in a work folder inside the corpus's folder. A shard's final name includes
its checksum, so new shards can be moved in beside the old ones. Replacing the manifest is then the
single step that switches from the old corpus to the new.
"""

import os
import re
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import pack_json
from streamsvd.runtime.files.writing import atomic_write, marker_predicate, output_lock, write_json
from streamsvd.text.corpus.manifest import ShardEntry, SyntheticProvenance, TextProvenance
from streamsvd.text.corpus.store import (
    CORPUS_FORMAT,
    MANIFEST_FILE,
    VOCABULARY_FILE,
    WORK_FOLDER,
    Corpus,
    content_checksum,
    load_corpus,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LOCK_FILE = ".lock"
_SHARD_NAME = re.compile(r"shard-\d{5,}-[0-9a-f]{8}\.npz")


class _OptionalShardArrays(TypedDict, total=False):
    text_ids: np.ndarray  # a packed JSON list
    unknown_counts: np.ndarray  # the counts of each row's out-of-vocabulary words, concatenated
    unknown_lengths: np.ndarray  # how many of those counts each row has


@contextmanager
def lock_corpus_folder(folder: Path) -> Iterator[Path]:
    """Lock a corpus's folder for one build, and yield the work folder inside it.

    Raise `InputError` if the folder is locked, or if it contains something other than a corpus.
    """
    if not _is_corpus_or_empty(folder):
        raise InputError(
            f"{folder} exists and is not a streamsvd corpus. Give --out a new or empty folder."
        )
    work_folder = folder / WORK_FOLDER
    with output_lock(folder / LOCK_FILE, folder):
        _finish_commit(folder)
        work_folder.mkdir(exist_ok=True)
        for leftover in work_folder.glob(".*.tmp"):
            leftover.unlink()
        yield work_folder.resolve()


def _is_corpus_or_empty(folder: Path) -> bool:
    """Return whether a path is absent, or holds a corpus, an unfinished build or only dot files."""
    manifest_path = folder / MANIFEST_FILE
    if manifest_path.is_file():
        names_corpus_format = marker_predicate(CORPUS_FORMAT.name.encode())
        return names_corpus_format(manifest_path)
    if not folder.is_dir():
        return not folder.exists()
    if (folder / WORK_FOLDER).is_dir():
        return True
    return all(path.name.startswith(".") for path in folder.iterdir())


def write_shard(
    work_folder: Path,
    index: int,
    matrix: "csr_array",
    titles: Sequence[str],
    page_ids: np.ndarray,
    text_ids: Sequence[str] = (),
    unknown: Sequence["csr_array"] = (),
) -> ShardEntry:
    """Write a shard to the work folder, and return its entry for the manifest.

    `matrix` must be in canonical CSR format, and is written as `scipy.sparse.save_npz` would write
    it. `unknown` has the counts of out-of-vocabulary words, in consecutive blocks of the same rows.
    """
    optional: _OptionalShardArrays = {}
    if any(text_ids):
        optional["text_ids"] = pack_json(list(text_ids))
    if unknown:
        optional["unknown_counts"] = np.concatenate([rows.data for rows in unknown])
        optional["unknown_lengths"] = np.concatenate([np.diff(rows.indptr) for rows in unknown])

    path = _uncommitted_shard_path(work_folder, index)
    index_type = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    with atomic_write(path) as file:
        np.savez(
            file,
            format=b"csr",
            _is_array=True,
            shape=np.array(matrix.shape, np.int64),
            data=matrix.data.astype(np.int32, copy=False),
            indices=matrix.indices.astype(index_type, copy=False),
            indptr=matrix.indptr.astype(index_type, copy=False),
            titles=pack_json(list(titles)),
            page_ids=page_ids.astype(np.int64),
            **optional,
        )

    checksum = content_checksum(path)
    entry: ShardEntry = {
        "file": f"shard-{index:05d}-{checksum}.npz",
        "checksum": checksum,
        "rows": int(matrix.shape[0]),
        "nonzeros": int(matrix.nnz),
    }
    if "text_ids" in optional:
        entry["text_ids"] = True
    if unknown:
        entry["unknown_counts"] = True
        entry["unknown_lengths"] = True
    return entry


def commit_corpus(
    folder: Path,
    shards: list[ShardEntry],
    vocabulary: Sequence[str],
    provenance: TextProvenance | SyntheticProvenance,
) -> Corpus:
    """Move the shards out of the work folder, write the manifest, and return the new corpus.

    The shards of any earlier corpus, and the work folder, are then deleted.
    """
    work_folder = folder / WORK_FOLDER
    vocabulary_bytes = "".join(f"{word}\n" for word in vocabulary).encode()
    with atomic_write(work_folder / VOCABULARY_FILE) as file:
        file.write(vocabulary_bytes)
    for index, shard in enumerate(shards):
        os.replace(_uncommitted_shard_path(work_folder, index), folder / shard["file"])

    manifest = {
        **CORPUS_FORMAT.header_fields(),
        **provenance.to_json(),
        "rows": sum(shard["rows"] for shard in shards),
        "columns": len(vocabulary),
        "nonzeros": sum(shard["nonzeros"] for shard in shards),
        "vocabulary_crc32": zlib.crc32(vocabulary_bytes),
        "shards": shards,
    }
    write_json(folder / MANIFEST_FILE, manifest)
    _finish_commit(folder)

    current_files = {shard["file"] for shard in shards}
    for path in folder.iterdir():
        if _SHARD_NAME.fullmatch(path.name) and path.name not in current_files:
            path.unlink()
    shutil.rmtree(work_folder, ignore_errors=True)
    return load_corpus(folder)


def _uncommitted_shard_path(work_folder: Path, index: int) -> Path:
    return work_folder / f"shard-{index:05d}.npz"


def _finish_commit(folder: Path) -> None:
    """Move the vocabulary out of the work folder, if it is the one that the manifest lists.

    The vocabulary's file has a fixed name, so it can only be replaced after the manifest. If a
    build stops between those two steps, the next build completes the move.
    """
    pending = folder / WORK_FOLDER / VOCABULARY_FILE
    with suppress(InputError, FileNotFoundError):
        if zlib.crc32(pending.read_bytes()) == load_corpus(folder).manifest["vocabulary_crc32"]:
            os.replace(pending, folder / VOCABULARY_FILE)
