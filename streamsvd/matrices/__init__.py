"""Open an input. Each format has a file here, and yields numbered blocks of rows in flat memory."""

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from streamsvd.matrices import unsupported
from streamsvd.matrices.common.row_weights import read_weights, share_weights
from streamsvd.matrices.common.source import ReadOptions, Source
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import format_name
from streamsvd.runtime.files.chunks import peek
from streamsvd.runtime.files.compression import compression_of, decompressed
from streamsvd.runtime.files.parts import files_under, is_parquet, refuse_versioned
from streamsvd.runtime.files.reading import STDIN, is_pipe, text_chunks
from streamsvd.text.corpus.store import MANIFEST, WORK_FOLDER, load_corpus

_NPY, _FEATHER, _HDF5 = b"\x93NUMPY", b"ARROW1\0\0", b"\x89HDF"


def open_source(
    path: Path, options: ReadOptions | None = None, stop: Event | None = None
) -> Source:
    """Open a matrix, whose format is told by its content. `stop` ends the reading of a pipe."""
    source = _open(path, options or ReadOptions(), stop)
    if source.options.keep and not source.label_names:
        raise InputError(
            f"{source.name} has no labels to keep. Drop --keep: the output's row numbers lead back."
        )
    return source


def _open(path: Path, options: ReadOptions, stop: Event | None) -> Source:
    if path != STDIN and (
        path.name == MANIFEST or path.is_dir() or not (path.exists() or path.suffix)
    ):
        return _open_folder(path.parent if path.name == MANIFEST else path, options)
    if path != STDIN and not path.exists():
        raise InputError(f"{path} does not exist. Check the name.")
    if path != STDIN and path.is_file() and (source := _unless_a_table(path, options)):
        return source
    from streamsvd.matrices.table.reader import TableSource

    return TableSource(path, options, stop or Event())


def open_sources(
    paths: Sequence[Path],
    options: ReadOptions,
    weights: str | None = None,
    stop: Event | None = None,
) -> list[Source]:
    """`weights` is a file with a weight for each row of all the inputs, or else a column."""
    pipes = [path if path == STDIN else path.resolve() for path in paths if is_pipe(path)]
    if len(set(pipes)) < len(pipes):
        raise SettingError("A pipe can be read only once, and is given twice. Give it once.")
    in_file = weights is not None and Path(weights).is_file()
    options = options if in_file else replace(options, weight_column=weights)
    sources = [open_source(path, options, stop) for path in paths]
    if weights is not None and in_file:
        share_weights(sources, read_weights(Path(weights), open_source), weights)
    return sources


def is_corpus(folder: Path) -> bool:
    """Whether it is one, or is being built."""
    return (folder / MANIFEST).exists() or (folder / WORK_FOLDER).exists()


def _open_folder(folder: Path, options: ReadOptions) -> Source:
    files = [] if is_corpus(folder) else files_under(folder)
    if not files:
        from streamsvd.matrices.corpus import CorpusSource

        return CorpusSource(load_corpus(folder), options)
    refuse_versioned(folder)
    parts = [file for file in files if is_parquet(file) or file.suffix == ".parquet"]
    others = [
        file for file in files if file not in parts and file.suffix not in (".md", ".json", ".crc")
    ]
    if others or not parts:
        raise InputError(
            f"{folder} is neither a corpus nor a folder of Parquet parts: it holds "
            f"{(others or files)[0].name}. Name the files to read, or for text add "
            "--document file."
        )
    from streamsvd.matrices.parquet import ParquetSource

    return ParquetSource(folder, options, parts)


def _unless_a_table(path: Path, options: ReadOptions) -> Source | None:
    with path.open("rb") as file:
        magic = file.read(4096)
    if magic.startswith(_NPY):
        from streamsvd.matrices.npy import NpySource

        return NpySource(path, options)
    if is_parquet(path) or magic.startswith(_FEATHER):
        from streamsvd.matrices.parquet import ParquetSource

        return ParquetSource(path, options)
    if magic.startswith(_HDF5):
        from streamsvd.matrices.anndata import open_anndata

        return open_anndata(path, options)
    if compression_of(magic) == "zip" and (source := _open_archive(path, options)):
        return source
    with suppress(InputError):  # Damage is named when the text is read.
        magic = peek(decompressed([magic], str(path), path), 512)[0]
    unsupported.refuse_known(magic, str(path))
    return _unless_a_text_table(path, options)


def _unless_a_text_table(path: Path, options: ReadOptions) -> Source | None:
    start = peek(text_chunks(path, 1 << 16), 1 << 12)[0]
    if re.match(rb"(?i)\s*%%?MatrixMarket|\s*(\d+[ \t]*[\r\n]\s*){3}\S+[ \t]+\S", start):
        from streamsvd.matrices.matrix_market import open_entries

        return open_entries(path, options)
    if re.search(rb"\s\d+:[-+.\d]", start):
        from streamsvd.matrices.svmlight import SvmlightSource, is_svmlight

        return SvmlightSource(path, options) if is_svmlight(start) else None
    return None


def _open_archive(path: Path, options: ReadOptions) -> Source | None:
    """None if it is an ordinary zip, which may hold a table."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path} is a zip archive, such as an .npz file or a streamsvd state, that is cut off "
            "or damaged. Restore it from a copy, or save it again."
        ) from error
    if {"format.npy", "shape.npy"} <= set(members):
        from streamsvd.matrices.scipy_npz import NpzSource

        return NpzSource(path, options)
    if (name := format_name(path)) and not options.array:
        raise InputError(
            f"{path} is a {name.replace('-', ' ')}, not a matrix. `streamsvd info` describes it."
        )
    if all(member.endswith(".npy") for member in members):
        from streamsvd.matrices.npy import DenseNpzSource

        return DenseNpzSource(path, options)
    unsupported.refuse_foreign_archive(path)
    return None
