"""Write scores block by block: as `.npy`, or with row numbers and labels as CSV or Parquet."""

import csv
import io
import json
import re
import sys
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.matrices.common.labels import TITLE_LABELS, as_text, kept_headings, title_columns
from streamsvd.matrices.common.source import Source, all_column_names
from streamsvd.pipeline.transform import (
    RESIDUAL_COLUMNS,
    ScoreBlock,
    has_unknown_share,
    score_column_names,
)
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.archive import FileFormat
from streamsvd.runtime.files.edits import (
    check_csv_unedited,
    check_no_added_columns,
    edited_output_error,
    file_checksum,
)
from streamsvd.runtime.files.parts import is_parquet
from streamsvd.runtime.files.reading import STDIN
from streamsvd.runtime.files.writing import (
    atomic_write,
    check_safe_to_overwrite,
    escape_csv_cell,
    marker_predicate,
    npy_header,
    npy_trailer,
    printable,
    read_npy_trailer,
)

if TYPE_CHECKING:
    import pyarrow as pa

# Version 2 added "unknown_share" to the metadata. A file without that key has no such column.
SCORES_FORMAT = FileFormat("scores", 2)

# A file records the explained variance of this many components, for the axes of a figure.
MAX_STORED_SHARES = 10
# The names of the columns that streamsvd itself writes, as opposed to kept ones.
_SCORE_COLUMNS_PATTERN = r"row|page_id|title|file|score_\d+|residual|t_squared|unknown_share"
# Text that a spreadsheet could run as a formula, or that has a control character.
_UNSAFE_TEXT_PATTERN = r"^[\s\pZ]*[-=+@]|\p{Cc}"

ScoreWriter = Callable[[ScoreBlock], object]


@dataclass(frozen=True)
class ScoreMetadata:
    """What an `.npy` or Parquet file records beside its scores, as JSON with these keys."""

    name: str  # of the data set
    synthetic: bool
    shares: list[float | None]  # each component's fraction of the variance; None if it is unknown
    residuals: bool  # whether `RESIDUAL_COLUMNS` follow the scores
    unknown_share: bool = False  # whether `UNKNOWN_SHARE_COLUMN` follows those

    @classmethod
    def of(cls, model: Model, sources: Sequence[Source], residuals: bool) -> Self:
        shares = model.shares[:MAX_STORED_SHARES]
        return cls(
            name=sources[0].data_set,
            synthetic=any(source.synthetic for source in sources),
            shares=[None if np.isnan(share) else float(share) for share in shares],
            residuals=residuals,
            unknown_share=has_unknown_share(sources, residuals),
        )

    def to_json(self) -> dict[str, object]:
        """Return the fields, after the name and the version of the format."""
        return SCORES_FORMAT.header_fields() | asdict(self)


def read_score_metadata(path: Path) -> dict[str, Any]:
    """Return the JSON of a scores file's `ScoreMetadata`. It is empty for a CSV file."""
    if not is_parquet(path):
        return read_npy_trailer(path)
    import pyarrow.parquet

    schema_metadata = pyarrow.parquet.read_schema(path).metadata or {}
    return dict(json.loads(schema_metadata.get(b"facts", "{}")))


def check_destination(path: Path) -> None:
    """Raise if `path` has an unknown suffix, or is an existing file that does not hold scores."""
    recognisers = {
        ".npy": _is_score_array,
        ".csv": _is_score_csv,
        ".parquet": marker_predicate(SCORES_FORMAT.name.encode()),
    }
    suffix = path.suffix.lower()
    if suffix not in recognisers:
        raise SettingError(f"--out {path} must end in .npy, .csv or .parquet.")
    check_safe_to_overwrite(path, recognisers[suffix])


@contextmanager
def open_score_writer(
    path: Path, model: Model, sources: Sequence[Source], residuals: bool = False
) -> Iterator[ScoreWriter]:
    """Yield a function that appends a block of scores to `path`, which is written atomically.

    The path `-` means CSV on standard output.
    """
    score_names = score_column_names(model, residuals, sources)
    metadata = ScoreMetadata.of(model, sources, residuals)
    layout = _TableLayout(score_names, sources)
    if path == STDIN:
        yield from _csv_writer(sys.stdout.buffer, layout, "utf-8")
        return

    check_destination(path)
    _check_unedited(path, all_column_names(sources))
    suffix = path.suffix.lower()
    with atomic_write(path, sealed=suffix != ".parquet") as file:  # Parquet holds its own checksum.
        if suffix == ".npy":
            yield from _npy_writer(file, len(score_names), metadata)
        elif suffix == ".csv":  # The byte-order mark makes Excel read the file as UTF-8.
            yield from _csv_writer(file, layout, "utf-8-sig")
        else:
            yield from _parquet_writer(file, layout, metadata)


def _is_score_array(path: Path) -> bool:
    return read_npy_trailer(path).get("format") == SCORES_FORMAT.name


def _is_score_csv(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"\xef\xbb\xbfrow,(page_id,title,)?(file,)?score_1\b", file.read(99)))


def _check_unedited(path: Path, input_columns: Collection[str]) -> None:
    """Raise if `path` is a table of scores that was edited after it was written.

    A file with no checksum is judged by its columns, which may include `input_columns`.
    """
    suffix = path.suffix.lower()
    if suffix == ".csv":
        check_csv_unedited(path, _SCORE_COLUMNS_PATTERN, input_columns, b"\n")
    elif suffix == ".parquet" and path.exists() and path.stat().st_size:
        _check_unedited_parquet(path, input_columns)


def _check_unedited_parquet(path: Path, input_columns: Collection[str]) -> None:
    import pyarrow.parquet

    try:
        footer = pyarrow.parquet.read_metadata(path)
        names = footer.schema.to_arrow_schema().names
        entries = footer.metadata or {}
        data_bytes = int(entries.get(b"checksum", b"0").split()[0])
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise edited_output_error(path) from error
    if b"has_checksum" not in entries:
        check_no_added_columns(path, names, _SCORE_COLUMNS_PATTERN, input_columns)
        return
    expected = _parquet_checksum(path, data_bytes, footer.num_rows, names)
    if entries.get(b"checksum") != expected.encode():
        raise edited_output_error(path)


def _parquet_checksum(path: Path, data_bytes: int, rows: int, names: Sequence[str]) -> str:
    """Return a checksum of a Parquet file's shape, and of the `data_bytes` before its footer."""
    names_crc = zlib.crc32(json.dumps(names).encode())
    return f"{data_bytes} {file_checksum(path, data_bytes)} {rows} {names_crc:08x}"


class _TableLayout:
    """The columns of a CSV or Parquet output: each row's origin, its scores, and kept columns."""

    def __init__(self, score_names: list[str], sources: Sequence[Source]) -> None:
        label_names = dict.fromkeys(name for source in sources for name in source.label_names)
        self._has_titles = "title" in label_names
        self._has_several_files = len(sources) > 1
        self._kept_names = [name for name in label_names if name not in TITLE_LABELS]

        own_names = ["row"]
        if self._has_titles:
            own_names += TITLE_LABELS
        if self._has_several_files:
            own_names.append("file")
        own_names += score_names
        self.names = [*own_names, *kept_headings(self._kept_names, [*own_names, *RESIDUAL_COLUMNS])]

    def columns(self, block: ScoreBlock) -> list["pa.Array | pa.ChunkedArray"]:
        """Return a block's columns in the order of `names`. Missing labels and NaN are null."""
        import pyarrow as pa

        count = len(block.numbers)
        label_names = block.source.label_names
        labels = {} if block.labels is None else block.labels
        columns = [pa.array(block.numbers, pa.int64())]
        if "title" in label_names:
            columns += [labels[name] for name in TITLE_LABELS]
        elif self._has_titles:
            columns += title_columns([""] * count)
        if self._has_several_files:
            columns.append(pa.repeat(printable(block.source.name), count))
        columns += [pa.array(values, mask=np.isnan(values)) for values in block.values.T]
        for name in self._kept_names:
            kept = labels[name] if name in label_names else pa.nulls(count)
            # A kept column's type may differ between files, but all can be written as text.
            columns.append(as_text(kept) if self._has_several_files else kept)
        return columns


def _npy_writer(file: BinaryIO, width: int, metadata: ScoreMetadata) -> Iterator[ScoreWriter]:
    """Yield a writer of float64 rows. Then append the metadata, and fill in the number of rows."""
    header_bytes = file.write(npy_header(0, width))
    yield lambda block: file.write(np.ascontiguousarray(block.values).tobytes())
    row_count = (file.tell() - header_bytes) // (8 * width)
    file.write(npy_trailer(metadata.to_json()))
    file.seek(0)
    file.write(npy_header(row_count, width))


def _csv_writer(file: BinaryIO, layout: _TableLayout, encoding: str) -> Iterator[ScoreWriter]:
    """Write the header, and yield a writer that flushes each block, so a pipe gets it at once."""
    import pyarrow as pa
    import pyarrow.csv

    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(escape_csv_cell, layout.names))
    file.write(header.getvalue().encode(encoding))
    file.flush()

    def write(block: ScoreBlock) -> None:
        if len(block.numbers):
            columns = [_escape_formulas(column) for column in layout.columns(block)]
            text = pa.BufferOutputStream()
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(columns, layout.names), text, options)
            file.write(text.getvalue())
            file.flush()

    yield write


def _escape_formulas(column: "pa.Array | pa.ChunkedArray") -> "pa.Array | pa.ChunkedArray":
    """Return a numeric column as it is, and any other as text that is safe from CSV injection."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    column = as_text(column)
    if not pc.any(pc.match_substring_regex(column, _UNSAFE_TEXT_PATTERN)).as_py():
        return column
    cells = [escape_csv_cell(cell) if cell else cell for cell in column.to_pylist()]
    return pa.array(cells, pa.string())


def _parquet_writer(
    file: BinaryIO, layout: _TableLayout, metadata: ScoreMetadata
) -> Iterator[ScoreWriter]:
    """Yield a writer of Parquet row groups. Then put a checksum in the footer, if pyarrow can."""
    import pyarrow as pa
    import pyarrow.parquet

    schema_metadata = {key: str(value) for key, value in SCORES_FORMAT.header_fields().items()}
    schema_metadata["facts"] = json.dumps(metadata.to_json())
    # An edited copy keeps the schema's metadata, so this flag shows that it should have a checksum.
    # Only pyarrow 17 and later can add to the footer.
    has_checksum = hasattr(pyarrow.parquet.ParquetWriter, "add_key_value_metadata")
    if has_checksum:
        schema_metadata["has_checksum"] = "true"
    # The writer is created at the first rows, which determine the kept columns' types.
    writer: pyarrow.parquet.ParquetWriter | None = None
    row_count = 0

    def write(block: ScoreBlock) -> None:
        nonlocal writer, row_count
        if not len(block.numbers):
            return
        row_count += len(block.numbers)
        table = pa.table(layout.columns(block), layout.names, metadata=schema_metadata)
        if writer is None:
            writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema))
        writer.write_table(table.cast(writer.schema))

    with ExitStack() as stack:
        yield write
        if writer is not None and has_checksum:
            file.flush()
            checksum = _parquet_checksum(Path(file.name), file.tell(), row_count, layout.names)
            writer.add_key_value_metadata({"checksum": checksum})
