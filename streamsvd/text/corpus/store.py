"""Read a corpus: a folder with a manifest, a vocabulary, and *shards* of consecutive sparse rows.

`writer` writes these files, and `manifest` describes the manifest's contents.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import (
    ARCHIVE_ERRORS,
    Arrays,
    FileFormat,
    listing_checksum,
    open_arrays,
    unpack_json,
)
from streamsvd.runtime.files.locations import local_path
from streamsvd.runtime.public import Pickled, public, unversioned, versioned
from streamsvd.text.corpus.manifest import Manifest
from streamsvd.text.words import WordRulesJson

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CORPUS_FORMAT = FileFormat("corpus", 1)
MANIFEST_FILE = "manifest.json"
VOCABULARY_FILE = "vocabulary.txt"
WORK_FOLDER = ".build"  # inside the corpus's folder, for the files of an unfinished build
_REBUILD_ADVICE = "Restore it from a copy, or build the corpus again."


def content_checksum(path: Path) -> str:
    """Return a checksum of an `.npz` file's arrays, from the CRCs in its zip directory."""
    with zipfile.ZipFile(path) as archive:
        return listing_checksum(archive)


@dataclass(frozen=True)
class Shard:
    """A reference to a file of consecutive rows of a corpus, with their titles and ids.

    It holds no data, so it is cheap to send to a worker. Each method opens the file, and raises
    `InputError` if it is missing or damaged.
    """

    path: Path
    first_row: int  # the index of its first row in the corpus
    shape: tuple[int, int]
    checksum: str  # the `content_checksum` that the manifest lists

    def matrix(self) -> "csr_array":
        """Return the rows, as int32 word counts."""
        from scipy.sparse import csr_array

        with self._open() as arrays:
            return csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), self.shape)

    def unknown(self) -> "csr_array | None":
        """Return the counts of each row's out-of-vocabulary words, or None if they are not stored.

        The words themselves are not stored, so each row's counts fill its columns from 0 up.
        """
        from scipy.sparse import csr_array

        with self._open() as arrays:
            if "unknown_counts" not in arrays:
                return None
            counts = arrays["unknown_counts"]
            lengths = arrays["unknown_lengths"]
        indptr = np.append(0, np.cumsum(lengths))
        indices = np.arange(len(counts)) - np.repeat(indptr[:-1], lengths)
        return csr_array((counts, indices, indptr), (len(lengths), lengths.max(initial=1)))

    def titles(self) -> list[str]:
        """Return each row's title."""
        with self._open() as arrays:
            return list(unpack_json(arrays["titles"]))

    def page_ids(self) -> np.ndarray:
        """Return each row's integer id, or -1 for a row that has none."""
        with self._open() as arrays:
            return arrays["page_ids"]

    def ids(self) -> list[str]:
        """Return each row's id as a string, whether it is text or an integer, or "" for none."""
        with self._open() as arrays:
            page_ids = arrays["page_ids"].tolist()
            if "text_ids" in arrays:
                text_ids = unpack_json(arrays["text_ids"])
            else:
                text_ids = [""] * len(page_ids)
        integer_ids = (str(page_id) if page_id >= 0 else "" for page_id in page_ids)
        return [text or integer for text, integer in zip(text_ids, integer_ids, strict=True)]

    def check(self) -> None:
        """Raise unless this is the file that the manifest lists. Only its zip directory is read."""
        with self._open():
            pass

    @contextmanager
    def _open(self) -> Iterator[Arrays]:
        """Verify the checksum, and yield the arrays. An error in reading them names the shard."""
        if not self.path.exists():
            raise InputError(f"The shard {self.path} is missing. {_REBUILD_ADVICE}")
        try:
            if content_checksum(self.path) != self.checksum:
                raise ValueError("it is not the file that the manifest lists")
            with open_arrays(self.path) as arrays:
                yield arrays
        except ARCHIVE_ERRORS as error:
            raise InputError(
                f"The shard {self.path} is damaged ({error}). {_REBUILD_ADVICE}"
            ) from error


@public
class Corpus:
    """A bag-of-words matrix on disk, with a row for each document and a column for each word.

    The entries are word counts, and the rows are in the order of the input. They are stored in
    *shards*, which are files of consecutive rows, and nothing is read until it is needed. Make a
    corpus with `streamsvd build-bow` or `streamsvd synth`, and open it with `load_corpus` instead
    of calling this class.

    Parameters
    ----------
    path : pathlib.Path
        The folder of the corpus.
    manifest : dict
        The parsed content of the folder's `manifest.json`.

    Attributes
    ----------
    path : pathlib.Path
        The folder of the corpus. `load_corpus` makes it absolute.
    manifest : dict
        The parsed content of `manifest.json`, which lists the shards and says how the corpus was
        made.
    name : str
        The name of the data set, which comes from the names of the input files.
    synthetic : bool
        Whether `streamsvd synth` generated the corpus.
    shape : tuple of (int, int)
        The number of documents, and the number of words in the vocabulary.
    nonzeros : int
        The number of non-zero counts in the matrix.
    word_rules : dict
        The `language` and `version` of the tokenizer that split the text into words. It is
        `{"version": 1}` for a synthetic corpus, and for a corpus from release 0.1.
    shards : list of Shard
        The files of rows, in order. Each has a `path`, a `first_row` and a `shape`, and the methods
        `matrix()`, `titles()`, `page_ids()` and `ids()`, which read it. The last gives each row's
        id as a string.
    vocabulary : list of str
        The word of each column.
    titles : list of str
        The title of each row.
    page_ids : ndarray of shape (n_documents,)
        The integer id of each row, or -1 for a row that has none.
    has_text_ids : bool
        Whether the corpus stores any id as text.
    outside_share : float or None
        The out-of-vocabulary rate of the text, if it was recorded.
    fingerprint : str
        A short string that identifies the content of the shards.

    See Also
    --------
    load_corpus : Open the corpus in a folder.
    truncated_svd : Compute the SVD of a corpus, or of another matrix.
    SparseCoreset : Choose a few weighted rows from a stream of sparse blocks.

    Notes
    -----
    `blocks` needs the memory of one shard at a time, which is typically up to about 32 MB. `to_csr`
    loads the whole matrix. Each shard is verified against its checksum whenever it is read, and
    `scipy.sparse.load_npz` can also open it.

    A pickle of a corpus has only its path and its manifest, so the folder must still be there when
    the rows are read.

    Examples
    --------
    >>> import subprocess, sys
    >>> from streamsvd import load_corpus
    >>> command = "streamsvd synth --rows 200 --columns 50 --out bow --workers 1"
    >>> _ = subprocess.check_output([sys.executable, "-m", *command.split()])
    >>> corpus = load_corpus("bow")
    >>> corpus
    <Corpus 'synthetic-200': 200 documents × 50 words>
    >>> corpus.vocabulary[:3]
    ['a', 'b', 'c']
    >>> corpus.page_ids[:3].tolist()
    [1, 2, 3]
    >>> corpus.to_csr().shape
    (200, 50)
    """

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path = path
        self.manifest = manifest
        self.name: str = manifest["name"]
        self.synthetic: bool = manifest["synthetic"]
        self.shape: tuple[int, int] = (manifest["rows"], manifest["columns"])
        self.nonzeros: int = manifest["nonzeros"]
        self.word_rules = manifest.get("word_rules", WordRulesJson(version=1))

        self.shards: list[Shard] = []
        first_row = 0
        for entry in manifest["shards"]:
            shape = (entry["rows"], self.shape[1])
            self.shards.append(Shard(path / entry["file"], first_row, shape, entry["checksum"]))
            first_row += entry["rows"]
        if first_row != self.shape[0]:
            raise ValueError(f"its shards have {first_row:,} rows, not {self.shape[0]:,}")

    def __repr__(self) -> str:
        rows, columns = self.shape
        documents = "document" if rows == 1 else "documents"
        words = "word" if columns == 1 else "words"
        return f"<Corpus {self.name!r}: {rows:,} {documents} × {columns:,} {words}>"

    def __getstate__(self) -> Pickled:
        return versioned({"path": str(self.path), "manifest": self.manifest})

    def __setstate__(self, state: Pickled) -> None:
        content = unversioned(self, state)
        Corpus.__init__(self, Path(str(content["path"])), cast(Manifest, content["manifest"]))

    @property
    def fingerprint(self) -> str:
        """A short string that is equal for corpora with the same shape and the same shards.

        It combines the shape with the checksums in the manifest, so no shard is read. It does not
        depend on the folder, the name, or the spelling of the vocabulary's words.
        """
        checksums = "".join(shard.checksum for shard in self.shards)
        return f"{self.shape[0]}x{self.shape[1]}-{zlib.crc32(checksums.encode()):08x}"

    @property
    def has_text_ids(self) -> bool:
        """Whether the corpus stores any document's id as text.

        It does so for a document that has both a title and an id that is not a non-negative
        integer. The `ids()` method of each of the `shards` returns such ids. If the document has no
        title, its id becomes the title instead.
        """
        return any("text_ids" in entry for entry in self.manifest["shards"])

    @property
    def outside_share(self) -> float | None:
        """The out-of-vocabulary rate: the fraction of the text's words that have no column.

        Every occurrence of a word is counted, and stop words count as having no column. The value
        is None if the text has no words, or if the rate was not recorded, as in a synthetic corpus
        or one from release 0.1.
        """
        entries = self.manifest["shards"]
        word_count = sum(entry.get("words", 0) for entry in entries)
        if not word_count:
            return None
        return sum(entry["words_outside"] for entry in entries) / word_count

    @cached_property
    def vocabulary(self) -> list[str]:
        """The word of each column, as a list of strings.

        For real text, the words are in order of decreasing frequency, or in the order of the
        `--dictionary` file if one was given. The list is read on first use, and then cached.

        Raises
        ------
        InputError
            If `vocabulary.txt` is missing or has been changed.
        """
        # A build moves its vocabulary out of the work folder just after it replaces the manifest.
        # If it stopped between those steps, the right file is still in the work folder.
        for path in (self.path / VOCABULARY_FILE, self.path / WORK_FOLDER / VOCABULARY_FILE):
            content = path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""
            if zlib.crc32(content) == self.manifest["vocabulary_crc32"]:
                return content.decode().split("\n")[:-1]
        raise InputError(
            f"{self.path / VOCABULARY_FILE} is missing or was changed. {_REBUILD_ADVICE}"
        )

    @cached_property
    def titles(self) -> list[str]:
        """The title of each row, as a list of strings.

        A document with no title has its id here if that is text, its file's name if it is a whole
        file, and otherwise an empty string. The list is read on first use, and then cached.

        Raises
        ------
        InputError
            If a shard is missing or damaged.
        """
        return [title for shard in self.shards for title in shard.titles()]

    @cached_property
    def page_ids(self) -> np.ndarray:
        """The id of each row, as an int64 array of shape (n_documents,).

        This is a Wikipedia article's page id, or a document's `id` field. It is -1 if the id is
        missing or is not a non-negative integer. The array is read on first use, and then cached.

        Raises
        ------
        InputError
            If a shard is missing or damaged.
        """
        return np.concatenate([shard.page_ids() for shard in self.shards])

    def blocks(self) -> Iterator["csr_array"]:
        """Iterate over the rows in order, reading one shard at a time.

        Use this to stream a corpus that is too large for memory. Each call starts a new pass.

        Returns
        -------
        iterator of scipy.sparse.csr_array
            The int32 word counts of each shard. Every block has `shape[1]` columns.

        Raises
        ------
        InputError
            During the iteration, if a shard is missing or damaged.

        See Also
        --------
        Corpus.to_csr : Load all the rows at once.

        Examples
        --------
        >>> import subprocess, sys
        >>> from streamsvd import StreamingSVD, load_corpus
        >>> command = "streamsvd synth --rows 200 --columns 50 --out bow --workers 1"
        >>> _ = subprocess.check_output([sys.executable, "-m", *command.split()])
        >>> corpus = load_corpus("bow")
        >>> stream = StreamingSVD(d=corpus.shape[1], k=3)
        >>> for block in corpus.blocks():
        ...     stream.update(block)
        >>> stream.rows_seen
        200
        """
        return (shard.matrix() for shard in self.shards)

    def to_csr(self) -> "csr_array":
        """Load the whole matrix into memory.

        Returns
        -------
        scipy.sparse.csr_array of shape (n_documents, n_words)
            The word counts, as int32.

        Raises
        ------
        InputError
            If a shard is missing or damaged.

        See Also
        --------
        Corpus.blocks : Read the rows one shard at a time.

        Notes
        -----
        The result takes about 8 bytes for each non-zero, and the peak while the shards are stacked
        is about twice that. From 2³¹ non-zeros, SciPy uses 64-bit indices, and each takes 12 bytes.

        Examples
        --------
        >>> import subprocess, sys
        >>> from streamsvd import load_corpus
        >>> command = "streamsvd synth --rows 200 --columns 50 --out bow --workers 1"
        >>> _ = subprocess.check_output([sys.executable, "-m", *command.split()])
        >>> counts = load_corpus("bow").to_csr()
        >>> counts.shape, counts.dtype.name
        ((200, 50), 'int32')
        """
        from scipy.sparse import vstack

        return vstack(list(self.blocks()), format="csr")


def load_corpus(path: str | os.PathLike[str]) -> Corpus:
    """Open the corpus in a folder.

    Only the manifest is read, so this is fast for a corpus of any size. The rows, titles and
    vocabulary are read and verified when they are used.

    Parameters
    ----------
    path : str or path-like
        The folder that `streamsvd build-bow` or `streamsvd synth` wrote. By default, those commands
        write `data/bow`.

    Returns
    -------
    Corpus
        The corpus, which reads its files lazily.

    Raises
    ------
    InputError
        If the folder has no corpus or only an unfinished build, if the manifest is damaged, or if
        the corpus is in a newer format than this release can read.

    See Also
    --------
    Corpus : The attributes and methods of the result.
    truncated_svd : Compute the SVD of a corpus, or of another matrix.

    Examples
    --------
    >>> import subprocess, sys
    >>> from streamsvd import load_corpus
    >>> command = "streamsvd synth --rows 200 --columns 50 --out bow --workers 1"
    >>> _ = subprocess.check_output([sys.executable, "-m", *command.split()])
    >>> corpus = load_corpus("bow")
    >>> corpus.shape
    (200, 50)
    >>> corpus.synthetic
    True
    """
    folder = local_path(path)
    manifest_path = folder / MANIFEST_FILE
    if not manifest_path.is_file():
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
        manifest = json.loads(manifest_path.read_bytes())
        CORPUS_FORMAT.check(manifest, manifest_path)
        return Corpus(folder.resolve(), manifest)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{manifest_path} is damaged ({error}). {_REBUILD_ADVICE}") from error
