"""Open an input of any supported format, and read it in blocks of rows.

`open_source` detects a file's format from its content, and returns a `Source`. Most sources use
memory that does not grow with the number of rows. Read `common/source.py` first: it defines that
interface, and explains how to add a format. The formats are imported only when they are needed:

- Dense: `table/` (CSV and other delimited text), `parquet` (Parquet and Feather) and `npy`.
- Sparse: `scipy_npz`, `svmlight`, `corpus` (stored word counts) and `documents` (raw text).
- Either: `matrix_market`, `stores/` (HDF5, NetCDF-4, Zarr and AnnData), and `memory` for an array
  that the caller already has.

`urls` opens the formats that can be read from a URL, and `objects/` whatever a Python caller
passes. `unsupported` recognises other formats, to tell the user how to convert them.
"""

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from streamsvd.matrices import unsupported
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.row_weights import assign_weights, read_weights
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.stores.detection import is_hdf5, is_zarr
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import format_name
from streamsvd.runtime.files.chunks import peek
from streamsvd.runtime.files.compression import decompressed, detect_compression
from streamsvd.runtime.files.locations import Location, Url
from streamsvd.runtime.files.parts import (
    check_not_versioned_table,
    files_under,
    is_parquet,
    is_sidecar,
)
from streamsvd.runtime.files.reading import STDIN, is_pipe, text_chunks
from streamsvd.text.corpus.store import MANIFEST_FILE, WORK_FOLDER, load_corpus

_NPY_MAGIC = b"\x93NUMPY"
_FEATHER_MAGIC = b"ARROW1\0\0"
# Matrix Market starts with a banner. UCI's bag-of-words format starts with three lines of one
# integer each, and then a line with several fields.
_MATRIX_MARKET_OR_UCI_START = rb"(?i)\s*%%?MatrixMarket|\s*(\d+[ \t]*[\r\n]\s*){3}\S+[ \t]+\S"


def open_source(
    path: Location, options: ReadOptions | None = None, stop: Event | None = None
) -> Source:
    """Open a file, folder, pipe or URL as a `Source`, detecting its format from its content.

    A pipe is always read as a text table, and setting `stop` ends the reading of it.
    """
    source = _open(path, options or ReadOptions(), stop)
    if source.options.keep and not source.label_names:
        raise InputError(
            f"{source.name} has no labels to keep. Drop --keep, and use the output's row numbers "
            "to find the input rows."
        )
    return source


def open_sources(
    paths: Sequence[Location],
    options: ReadOptions,
    weights: str | None = None,
    stop: Event | None = None,
) -> list[Source]:
    """Open all the inputs of a command, and attach their weights.

    If `weights` is the path of a file, that file has one weight for each row of all the inputs, in
    order. Otherwise it is the name or number of a column in each input.
    """
    pipes = [path if path == STDIN else path.resolve() for path in paths if is_pipe(path)]
    if len(set(pipes)) < len(pipes):
        raise SettingError("A pipe can be read only once, and is given twice. Give it once.")
    if weights is None or not Path(weights).is_file():
        options = replace(options, weight_column=weights)
        return [open_source(path, options.for_input(path, paths), stop) for path in paths]
    sources = [open_source(path, options.for_input(path, paths), stop) for path in paths]
    row_weights = read_weights(Path(weights), open_source, options.skip_bad_rows)
    assign_weights(sources, row_weights, weights)
    return sources


def is_corpus(folder: Location) -> bool:
    """Return whether a folder contains a corpus of word counts, finished or still being built."""
    if isinstance(folder, Url):
        return False
    return (folder / MANIFEST_FILE).exists() or (folder / WORK_FOLDER).exists()


def _open(path: Location, options: ReadOptions, stop: Event | None) -> Source:
    """Open a folder or a file of a recognised format, and anything else as a text table."""
    if isinstance(path, Url):
        from streamsvd.matrices.urls import open_url

        return open_url(path, options)
    if path != STDIN:
        if is_zarr(path):
            from streamsvd.matrices.stores.opening import open_zarr

            return open_zarr(path, options)
        if path.name == MANIFEST_FILE:
            return _open_folder(path.parent, options)
        # A missing path with no suffix was probably meant as a corpus, and is reported as one.
        if path.is_dir() or (not path.exists() and not path.suffix):
            return _open_folder(path, options)
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name.")
        if path.is_file() and (source := _open_by_signature(path, options)):
            return source
    from streamsvd.matrices.table.reader import TableSource

    return TableSource(path, options, stop or Event())


def _open_folder(folder: Path, options: ReadOptions) -> Source:
    """Open a folder as a corpus, or as one table that is split into Parquet files."""
    files = [] if is_corpus(folder) else files_under(folder)
    if not files:
        from streamsvd.matrices.corpus import CorpusSource

        return CorpusSource(load_corpus(folder), options)
    check_not_versioned_table(folder)
    parts = [file for file in files if is_parquet(file) or file.suffix == ".parquet"]
    others = [file for file in files if file not in parts and not is_sidecar(file.name)]
    if others or not parts:
        example = others[0] if others else files[0]
        raise InputError(
            f"{folder} is neither a corpus nor a folder of Parquet parts: it holds "
            f"{example.name}. Name the files to read, or for text add --document file."
        )
    from streamsvd.matrices.parquet import ParquetSource

    return ParquetSource(folder, options, parts)


def _open_by_signature(path: Path, options: ReadOptions) -> Source | None:
    """Open a file whose first bytes identify its format, or return None if it may be a text table.

    Raise if the format is recognised and not supported.
    """
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(_NPY_MAGIC):
        from streamsvd.matrices.npy import NpySource

        return NpySource(path, options)
    if is_parquet(path) or start.startswith(_FEATHER_MAGIC):
        from streamsvd.matrices.parquet import ParquetSource

        return ParquetSource(path, options)
    if is_hdf5(path):
        from streamsvd.matrices.stores.opening import open_hdf5

        return open_hdf5(path, options)
    if detect_compression(start) == "zip" and (source := _open_archive(path, options)):
        return source
    with suppress(InputError):  # Damaged compressed data is reported later, when the text is read.
        start = peek(decompressed([start], str(path), path), 512)[0]
    unsupported.reject_known_format(start, str(path))
    return _open_sparse_text(path, options)


def _open_sparse_text(path: Path, options: ReadOptions) -> Source | None:
    """Open a Matrix Market, UCI bag-of-words or svmlight file, or return None for other text."""
    start = peek(text_chunks(path, 1 << 16), 1 << 12)[0]
    if re.match(_MATRIX_MARKET_OR_UCI_START, start):
        from streamsvd.matrices.matrix_market import open_matrix_market

        return open_matrix_market(path, options)
    if re.search(rb"\s\d+:[-+.\d]", start):  # This looks for an index:value pair.
        from streamsvd.matrices.svmlight import SvmlightSource, is_svmlight

        return SvmlightSource(path, options) if is_svmlight(start) else None
    return None


def _open_archive(path: Path, options: ReadOptions) -> Source | None:
    """Open a SciPy or NumPy `.npz` file, or return None for a zip archive that may contain text."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path} is a zip archive, such as an .npz file or a streamsvd state, that is cut off "
            "or damaged. Restore it from a copy, or save it again."
        ) from error
    if {"format.npy", "shape.npy"} <= set(members):
        from streamsvd.matrices.scipy_npz import SparseNpzSource

        return SparseNpzSource(path, options)
    if (name := format_name(path)) and not options.array:
        raise InputError(
            f"{path} is a {name.replace('-', ' ')}, not a matrix. `streamsvd info` describes it."
        )
    if all(member.endswith(".npy") for member in members):
        from streamsvd.matrices.npy import DenseNpzSource

        return DenseNpzSource(path, options)
    unsupported.reject_known_archive(path)
    return None
