"""Read a corpus: a folder with a manifest, a vocabulary and shards of sparse rows."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import (
    DAMAGE,
    Arrays,
    Format,
    listing_checksum,
    open_arrays,
    unpack_json,
)
from streamsvd.runtime.public import Pickled, public, unversioned, versioned

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CORPUS_FORMAT = Format("corpus", 1)
MANIFEST, VOCABULARY = "manifest.json", "vocabulary.txt"
WORK_FOLDER = ".build"
REBUILD = "Restore it from a copy, or build the corpus again."

Manifest = dict[str, Any]


def content_checksum(path: Path) -> str:
    """A checksum of an archive's arrays, from the CRCs that its directory lists."""
    with zipfile.ZipFile(path) as archive:
        return listing_checksum(archive)


@dataclass(frozen=True)
class Shard:
    """Consecutive rows of a corpus, with their titles and page ids. Small enough to send."""

    path: Path
    first_row: int
    shape: tuple[int, int]
    checksum: str

    def matrix(self) -> "csr_array":
        from scipy.sparse import csr_array

        with self._open() as arrays:
            return csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), self.shape)

    def unknown(self) -> "csr_array | None":
        """Return the counts of each row's unknown words from column 0 on, if they are stored."""
        from scipy.sparse import csr_array

        with self._open() as arrays:
            if "unknown_counts" not in arrays:
                return None
            counts, lengths = arrays["unknown_counts"], arrays["unknown_lengths"]
        starts = np.append(0, np.cumsum(lengths))
        columns = np.arange(len(counts)) - np.repeat(starts[:-1], lengths)
        return csr_array((counts, columns, starts), (len(lengths), lengths.max(initial=1)))

    def titles(self) -> list[str]:
        with self._open() as arrays:
            return list(unpack_json(arrays["titles"]))

    def page_ids(self) -> np.ndarray:
        with self._open() as arrays:
            return arrays["page_ids"]

    def ids(self) -> list[str]:
        """As text, whether they were whole numbers or not."""
        with self._open() as arrays:
            numbers = arrays["page_ids"].tolist()
            texts = unpack_json(arrays["text_ids"]) if "text_ids" in arrays else [""] * len(numbers)
        return [text or str(it) * (it >= 0) for text, it in zip(texts, numbers, strict=True)]

    def check(self) -> None:
        """Raise unless this is the file that the manifest lists. Reads only its directory."""
        with self._open():
            pass

    @contextmanager
    def _open(self) -> Iterator[Arrays]:
        if not self.path.exists():
            raise InputError(f"The shard {self.path} is missing. {REBUILD}")
        try:
            if content_checksum(self.path) != self.checksum:
                raise ValueError("it is not the file that the manifest lists")
            with open_arrays(self.path) as arrays:
                yield arrays
        except DAMAGE as error:
            raise InputError(f"The shard {self.path} is damaged ({error}). {REBUILD}") from error


@public
class Corpus:
    """Word counts, one row an article, in dump order. Nothing is read until it is asked for."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        self.name: str = manifest["name"]
        self.synthetic: bool = manifest["synthetic"]
        self.shape: tuple[int, int] = (manifest["rows"], manifest["columns"])
        self.nonzeros: int = manifest["nonzeros"]
        self.word_rules: dict[str, Any] = manifest.get("word_rules", {"version": 1})
        self.shards: list[Shard] = []
        first_row = 0
        for entry in manifest["shards"]:
            shape = (entry["rows"], self.shape[1])
            self.shards.append(Shard(path / entry["file"], first_row, shape, entry["checksum"]))
            first_row += entry["rows"]
        if first_row != self.shape[0]:
            raise ValueError(f"its shards hold {first_row:,} rows, not {self.shape[0]:,}")

    def __getstate__(self) -> Pickled:
        return versioned({"path": str(self.path), "manifest": self.manifest})

    def __setstate__(self, state: Pickled) -> None:
        content = unversioned(self, state)
        Corpus.__init__(self, Path(str(content["path"])), cast(Manifest, content["manifest"]))

    @property
    def fingerprint(self) -> str:
        """Equal for corpora with the same shards."""
        listing = "".join(shard.checksum for shard in self.shards)
        return f"{self.shape[0]}x{self.shape[1]}-{zlib.crc32(listing.encode()):08x}"

    @property
    def has_text_ids(self) -> bool:
        return any("text_ids" in shard for shard in self.manifest["shards"])

    @property
    def outside_share(self) -> float | None:
        """Of the text's words, that are not in the vocabulary. None if it was not recorded."""
        shards = self.manifest["shards"]
        words = sum(shard.get("words", 0) for shard in shards)
        return sum(shard["words_outside"] for shard in shards) / words if words else None

    @cached_property
    def vocabulary(self) -> list[str]:
        """The word of each column."""
        # A build commits by replacing the manifest, and moves its vocabulary in just after.
        for path in (self.path / VOCABULARY, self.path / WORK_FOLDER / VOCABULARY):
            content = path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""
            if zlib.crc32(content) == self.manifest["vocabulary_crc32"]:
                return content.decode().split("\n")[:-1]
        raise InputError(f"{self.path / VOCABULARY} is missing or was changed. {REBUILD}")

    @cached_property
    def titles(self) -> list[str]:
        return [title for shard in self.shards for title in shard.titles()]

    @cached_property
    def page_ids(self) -> np.ndarray:
        return np.concatenate([shard.page_ids() for shard in self.shards])

    def blocks(self) -> Iterator["csr_array"]:
        """The rows, one shard at a time."""
        return (shard.matrix() for shard in self.shards)

    def to_csr(self) -> "csr_array":
        """The whole matrix, in memory. SciPy widens the indices if there are 2³¹ non-zeros."""
        from scipy.sparse import vstack

        return vstack(list(self.blocks()), format="csr")


def load_corpus(path: str | os.PathLike[str]) -> Corpus:
    """Open the corpus in a folder."""
    folder = Path(path)
    manifest = folder / MANIFEST
    if not manifest.is_file():
        if (folder / WORK_FOLDER).is_dir():
            raise InputError(
                f"The corpus at {folder} is unfinished. Run the same `streamsvd build-bow` or "
                "`streamsvd synth` command again to finish it."
            )
        raise InputError(
            f"There is no corpus at {folder}. Make one with `streamsvd build-bow DUMP`, or a "
            "synthetic one with `streamsvd synth --rows 20000`."
        )
    try:
        content = json.loads(manifest.read_bytes())
        CORPUS_FORMAT.check(content, manifest)
        return Corpus(folder.resolve(), content)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{manifest} is damaged ({error}). {REBUILD}") from error
