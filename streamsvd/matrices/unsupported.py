"""Recognise file formats that streamsvd cannot read, and say how to convert them."""

import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

from streamsvd.runtime.errors import InputError

# The pandas and NumPy remedies are templates, to be filled in with a loader for the format.
_PANDAS_REMEDY = "Convert it in Python: pandas.{}(FILE).to_parquet('table.parquet')."
_NUMPY_REMEDY = "Load it in Python with {}, and save the matrix with numpy.save."
_SHEET_REMEDY = "Save the sheet as CSV, or in Python: pandas.read_excel(FILE).to_csv('table.csv')."
DOCUMENTS_REMEDY = (
    "Count their words with `streamsvd build-bow`. For a pipe or --state, count a sample, as in "
    "`streamsvd build-bow sample.jsonl --out words`, and add --like words."
)
_UNPACK_REMEDY = "Unpack it to a file, and give that."
_R_REMEDY = "In R, load it and save the matrix with write.csv(x, 'table.csv')."

# These two tables map a regular expression for the start of a file to a description of its format
# and a remedy. The first match is used.
_BINARY_FORMATS = {
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", _SHEET_REMEDY),
    rb"\x89HDF|MATLAB 7\.3": ("a compressed or piped HDF5 file", _UNPACK_REMEDY),
    rb"MATLAB ": (
        "a MATLAB file from before version 7.3",
        "In MATLAB, save the matrix with save('matrix.mat', 'A', '-v7.3'). Or: "
        + _NUMPY_REMEDY.format("scipy.io.loadmat"),
    ),
    rb"\x80[\x02-\x05]": (
        "a Python pickle",
        "If you trust it: " + _PANDAS_REMEDY.format("read_pickle"),
    ),
    rb"SQLite format": (
        "an SQLite database",
        "Export a query: sqlite3 -csv -header FILE 'SELECT ...'.",
    ),
    rb"(RD[XA]\d\n)?[XA]\n\x00\x00\x00": ("an R data file", _R_REMEDY),
    rb"<stata_dta>": ("a Stata file", _PANDAS_REMEDY.format("read_stata")),
    rb"\$FL[23]": ("an SPSS file", _PANDAS_REMEDY.format("read_spss")),
    rb"\x00{12}\xc2\xea\x81\x60": ("a SAS file", _PANDAS_REMEDY.format("read_sas")),
    rb"ORC[^ -~]": ("an ORC file", _PANDAS_REMEDY.format("read_orc")),
    rb"FEA1[^ -~]?\x00": ("a Feather file of version 1", _PANDAS_REMEDY.format("read_feather")),
    rb"CDF[\x01\x02\x05]": (
        "a NetCDF-3 file",
        "Convert it to NetCDF-4 in Python: "
        "xarray.open_dataset(FILE, decode_cf=False).to_netcdf('new.nc', format='NETCDF4').",
    ),
    rb'(?s).{4}\x00{4}\{"': (
        "a safetensors file",
        _NUMPY_REMEDY.format("safetensors.numpy.load_file"),
    ),
    rb"\x93NUMPY|PAR1\x15|ARROW1\x00": (
        "a compressed or piped .npy, Parquet or Feather file",
        _UNPACK_REMEDY,
    ),
    rb"(?s).{257}ustar": ("a tar archive", "Unpack it, and name the files to read."),
    rb"%PDF": ("a PDF document", "Export its table as CSV."),
    rb"\x89PNG|\xff\xd8\xff|GIF8": ("an image", _NUMPY_REMEDY.format("Pillow")),
    rb"\d+ \d+\n\S+ (?s:.{0,400})[\x00-\x08]": (
        "word vectors in binary form",
        "Save them as text with gensim's save_word2vec_format(binary=False).",
    ),
}
_TEXT_FORMATS = {
    rb"(?s)\s*(<\?xml.*?)?<mediawiki|\s*<doc ": (
        "not a table, but a dump of text",
        DOCUMENTS_REMEDY,
    ),
    rb"\s*(\{|\[\s*[\[{\d])": (
        "not a table, but JSON",
        f"If it holds documents: {DOCUMENTS_REMEDY} If their text is not in the field 'text', name "
        f"it with --text-field. For numbers: {_PANDAS_REMEDY.format('read_json')} "
        "With a record on each line, give read_json lines=True too.",
    ),
    rb"(?im)(%.*\n|\s)*@relation": ("an ARFF file", _NUMPY_REMEDY.format("scipy.io.arff.loadarff")),
    rb"(?i)\s*%%?MatrixMarket|\s*(\d+[ \t]*[\r\n]\s*){3}\d+[ \t]+\d+[ \t]+\d"
    rb"|\s*\S*[ \t]+(qid:\d+ )?\d+:[-+.\deE]+[ \t]+\d+:[-+.\deE]+\s": (
        "a sparse matrix, which cannot come from a pipe",
        "Save it to a file, and give that.",
    ),
}
# Formats that are zip archives are recognised by the name of one of their members.
_ZIP_FORMATS = {
    r"xl/workbook\.(xml|bin)": ("an Excel workbook", _SHEET_REMEDY),
    r"content\.xml": ("an OpenDocument spreadsheet", _SHEET_REMEDY),
    r".*/data\.pkl": ("a PyTorch file", _NUMPY_REMEDY.format("torch.load")),
    r"word/document\.xml": ("a Word document", "Export its table as CSV."),
}


def require_text_table(start: bytes, name: str) -> None:
    """Raise unless `start`, the first bytes of the input `name`, could begin a text table.

    This rejects empty input, every recognised format, and any other binary data or markup.
    """
    if not start.strip():
        raise InputError(f"{name} is empty. Give a table with at least one row.")
    reject_known_format(start, name, _BINARY_FORMATS | _TEXT_FORMATS)
    if b"\0" in start[:65536] or re.match(rb"\s*<[!?a-zA-Z]", start):
        raise InputError(
            f"{name} is not a table of numbers, nor any other format that streamsvd knows. Save "
            "the matrix as CSV, .npy or Parquet."
        )


def reject_known_format(
    start: bytes, name: str, formats: Mapping[bytes, tuple[str, str]] = _BINARY_FORMATS
) -> None:
    """Raise if `start`, the first bytes of the input `name`, matches one of the `formats`."""
    for signature, (kind, remedy) in formats.items():
        if re.match(signature, start[:4096]):
            raise InputError(f"{name} is {kind}. {remedy}")


def reject_known_archive(path: Path) -> None:
    """Raise if a zip archive is really a file of another format, such as an Excel workbook."""
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    for pattern, (kind, remedy) in _ZIP_FORMATS.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise InputError(f"{path} is {kind}. {remedy}")
