"""Write a corpus, so that the folder holds a whole one at every moment.

Shards are named after their content, so new ones can stand beside the old. Replacing the manifest
is the one step that switches from the old corpus to the new.
"""

import os
import re
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import pack_json
from streamsvd.runtime.files.writing import atomic, containing, locked, write_json
from streamsvd.text.corpus.store import (
    CORPUS_FORMAT,
    MANIFEST,
    VOCABULARY,
    WORK_FOLDER,
    Corpus,
    content_checksum,
    load_corpus,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LOCK = ".lock"
_SHARD_NAME = re.compile(r"shard-\d{5,}-[0-9a-f]{8}\.npz")


@contextmanager
def claim_folder(folder: Path) -> Iterator[Path]:
    """Lock a corpus folder for one build, and yield the work folder inside it."""
    manifest, work = folder / MANIFEST, folder / WORK_FOLDER
    if manifest.is_file():
        ours = containing(CORPUS_FORMAT.name.encode())(manifest)
    elif folder.is_dir():
        ours = work.is_dir() or all(path.name.startswith(".") for path in folder.iterdir())
    else:
        ours = not folder.exists()
    if not ours:
        raise InputError(
            f"{folder} exists and is not a streamsvd corpus. Give --out a new or empty folder."
        )
    with locked(folder / LOCK, folder):
        _finish_commit(folder)
        work.mkdir(exist_ok=True)
        for leftover in work.glob(".*.tmp"):
            leftover.unlink()
        yield work.resolve()


def write_shard(
    work: Path,
    index: int,
    matrix: Any,
    titles: Sequence[str],
    page_ids: np.ndarray,
    text_ids: Sequence[str] = (),
    unknown: Sequence["csr_array"] = (),
) -> dict[str, Any]:
    """Write canonical CSR rows as `scipy.sparse.save_npz` would. Returns the manifest's entry.

    `unknown` has the counts of the rows' unknown words, in consecutive blocks.
    """
    path = work / f"shard-{index:05d}.npz"
    index_type = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    extra: dict[str, Any] = {"text_ids": pack_json(list(text_ids))} if any(text_ids) else {}
    if unknown:
        extra["unknown_counts"] = np.concatenate([rows.data for rows in unknown])
        extra["unknown_lengths"] = np.concatenate([np.diff(rows.indptr) for rows in unknown])
    with atomic(path) as file:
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
            **extra,
        )
    checksum = content_checksum(path)
    return {
        "file": f"shard-{index:05d}-{checksum}.npz",
        "checksum": checksum,
        "rows": int(matrix.shape[0]),
        "nonzeros": int(matrix.nnz),
        **dict.fromkeys(extra, True),
    }


def commit(
    folder: Path, shards: list[dict[str, Any]], vocabulary: Sequence[str], facts: dict[str, Any]
) -> Corpus:
    """Make the shards in the work folder the folder's corpus, and clear away the rest."""
    work = folder / WORK_FOLDER
    words = "".join(f"{word}\n" for word in vocabulary).encode()
    with atomic(work / VOCABULARY) as file:
        file.write(words)
    for index, shard in enumerate(shards):
        os.replace(work / f"shard-{index:05d}.npz", folder / shard["file"])
    sizes = {
        "rows": sum(shard["rows"] for shard in shards),
        "columns": len(vocabulary),
        "nonzeros": sum(shard["nonzeros"] for shard in shards),
        "vocabulary_crc32": zlib.crc32(words),
    }
    write_json(folder / MANIFEST, {**CORPUS_FORMAT.stamp(), **facts, **sizes, "shards": shards})
    _finish_commit(folder)
    current = {shard["file"] for shard in shards}
    for path in folder.iterdir():
        if _SHARD_NAME.fullmatch(path.name) and path.name not in current:
            path.unlink()
    shutil.rmtree(work, ignore_errors=True)
    return load_corpus(folder)


def _finish_commit(folder: Path) -> None:
    """Move in the vocabulary that the manifest lists, if it is still in the work folder."""
    waiting = folder / WORK_FOLDER / VOCABULARY
    with suppress(InputError, FileNotFoundError):
        if zlib.crc32(waiting.read_bytes()) == load_corpus(folder).manifest["vocabulary_crc32"]:
            os.replace(waiting, folder / VOCABULARY)
