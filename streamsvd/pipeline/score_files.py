"""Write scores as they come: `.npy`, or with titles and row numbers `.csv` or Parquet."""

import csv
import io
import json
import re
import sys
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.matrices.common.labels import TITLES, as_text, headings, titled
from streamsvd.matrices.common.source import Source, column_names_of
from streamsvd.pipeline.transform import RESIDUALS, Scores, value_names
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.archive import Format
from streamsvd.runtime.files.edits import checksum, edited, refuse_added, refuse_edited_csv
from streamsvd.runtime.files.parts import is_parquet
from streamsvd.runtime.files.reading import STDIN
from streamsvd.runtime.files.writing import (
    atomic,
    containing,
    npy_header,
    printable,
    read_trailer,
    refuse_foreign,
    spreadsheet_text,
    trailer,
)

SCORES_FORMAT = Format("scores", 1)

SHARES_NOTED = 10
_OWN_COLUMNS = r"row|page_id|title|file|score_\d+|residual|t_squared"
Write = Callable[[Scores], object]


def check_destination(path: Path) -> None:
    """Refuse a name that is of no known format, or that holds someone else's file."""
    tests = {
        ".npy": lambda path: read_trailer(path).get("format") == SCORES_FORMAT.name,
        ".csv": _is_score_table,
        ".parquet": containing(SCORES_FORMAT.name.encode()),
    }
    if path.suffix.lower() not in tests:
        raise SettingError(f"--out {path} must end in .npy, .csv or .parquet.")
    refuse_foreign(path, tests[path.suffix.lower()])


@contextmanager
def writing_scores(
    path: Path, model: Model, sources: Sequence[Source], residuals: bool = False
) -> Iterator[Write]:
    """The path - stands for CSV on standard output."""
    names = value_names(model, residuals)
    shares = [None if np.isnan(share) else float(share) for share in model.shares]
    data = {"name": sources[0].data_set, "synthetic": any(it.synthetic for it in sources)}
    facts = {
        **SCORES_FORMAT.stamp(),
        **data,
        "shares": shares[:SHARES_NOTED],
        "residuals": residuals,
    }
    table = _Table(names, sources)
    if path == STDIN:
        yield from _as_csv(sys.stdout.buffer, table, "utf-8")
        return

    check_destination(path)
    _refuse_edited(path, column_names_of(sources))
    with atomic(path, sealed=path.suffix.lower() != ".parquet") as file:
        if path.suffix.lower() == ".npy":
            yield from _as_array(file, len(names), facts)
        elif path.suffix.lower() == ".csv":  # The mark makes Excel read it as UTF-8.
            yield from _as_csv(file, table, "utf-8-sig")
        else:
            yield from _as_parquet(file, table, facts)


def _refuse_edited(path: Path, known: Collection[str]) -> None:
    """Refuse a table of scores that has been edited. `known` are the inputs' columns."""
    if path.suffix.lower() == ".csv":
        refuse_edited_csv(path, _OWN_COLUMNS, known, b"\n")
    elif path.suffix.lower() == ".parquet" and path.exists() and path.stat().st_size:
        import pyarrow.parquet

        try:
            footer = pyarrow.parquet.read_metadata(path)
            names, notes = footer.schema.to_arrow_schema().names, footer.metadata or {}
            size = int(notes.get(b"checksum", b"0").split()[0])
        except (pyarrow.ArrowException, OSError, ValueError) as error:
            raise edited(path) from error
        if b"has_checksum" not in notes:
            refuse_added(path, names, _OWN_COLUMNS, known)
        elif notes.get(b"checksum") != _checksum(path, size, footer.num_rows, names).encode():
            raise edited(path)


def _checksum(path: Path, size: int, rows: int, names: Sequence[str]) -> str:
    """Return a checksum of a Parquet file's shape, and of the `size` bytes before its footer."""
    return f"{size} {checksum(path, size)} {rows} {zlib.crc32(json.dumps(names).encode()):08x}"


def facts_of(path: Path) -> dict[str, Any]:
    """What a file of scores records beside them. A CSV file records nothing."""
    if not is_parquet(path):
        return read_trailer(path)
    import pyarrow.parquet

    return dict(json.loads((pyarrow.parquet.read_schema(path).metadata or {}).get(b"facts", "{}")))


class _Table:
    """The columns: where each row is from, its scores, and then what was kept."""

    def __init__(self, value_names: list[str], sources: Sequence[Source]) -> None:
        labels = list(dict.fromkeys(name for it in sources for name in it.label_names))
        self._has_titles = "title" in labels
        self._has_files = len(sources) > 1
        self._kept = [name for name in labels if name not in TITLES]
        ours = ["row", *TITLES * self._has_titles, *["file"] * self._has_files, *value_names]
        self.names = [*ours, *headings(self._kept, [*ours, *RESIDUALS])]

    def columns(self, scores: Scores) -> list[Any]:
        import pyarrow as pa

        count, labels = len(scores.numbers), scores.labels
        columns = [pa.array(scores.numbers, pa.int64())]
        if "title" in scores.source.label_names:
            columns += [labels[name] for name in TITLES]
        elif self._has_titles:
            columns += titled([""] * count)
        columns += [pa.repeat(printable(scores.source.name), count)] * self._has_files
        columns += map(pa.array, scores.values.T)
        for name in self._kept:
            kept = labels[name] if name in scores.source.label_names else pa.nulls(count)
            columns.append(as_text(kept) if self._has_files else kept)  # Their types may differ.
        return columns


def _as_array(file: BinaryIO, width: int, facts: dict[str, Any]) -> Iterator[Write]:
    start = file.write(npy_header(0, width))
    yield lambda scores: file.write(np.ascontiguousarray(scores.values).tobytes())
    count = (file.tell() - start) // (8 * width)
    file.write(trailer(facts))
    file.seek(0)
    file.write(npy_header(count, width))


def _as_csv(file: BinaryIO, table: _Table, encoding: str) -> Iterator[Write]:
    import pyarrow as pa
    import pyarrow.csv

    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(spreadsheet_text, table.names))
    file.write(header.getvalue().encode(encoding))
    file.flush()

    def write(scores: Scores) -> None:
        if len(scores.numbers):
            columns = [_for_a_spreadsheet(column) for column in table.columns(scores)]
            text = pa.BufferOutputStream()
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(columns, table.names), text, options)
            file.write(text.getvalue())
            file.flush()

    yield write


def _for_a_spreadsheet(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return column
    column = as_text(column)
    if not pc.any(pc.match_substring_regex(column, r"^[\s\pZ]*[-=+@]|\p{Cc}")).as_py():
        return column
    return pa.array([it and spreadsheet_text(it) for it in column.to_pylist()], pa.string())


def _as_parquet(file: BinaryIO, table: _Table, facts: dict[str, Any]) -> Iterator[Write]:
    import pyarrow as pa
    import pyarrow.parquet

    notes = {name: str(it) for name, it in SCORES_FORMAT.stamp().items()}
    notes["facts"] = json.dumps(facts)
    # An edited copy keeps the schema's notes. Only pyarrow 17 and later can add to the footer.
    has_checksum = hasattr(pyarrow.parquet.ParquetWriter, "add_key_value_metadata")
    notes |= {"has_checksum": "true"} if has_checksum else {}
    writers: list[Any] = []  # The first rows settle the kept columns' types.
    count = 0

    def write(scores: Scores) -> None:
        nonlocal count
        count += len(scores.numbers)
        if len(scores.numbers):
            rows = pa.table(table.columns(scores), table.names, metadata=notes)
            if not writers:
                writers.append(
                    stack.enter_context(pyarrow.parquet.ParquetWriter(file, rows.schema))
                )
            writers[0].write_table(rows.cast(writers[0].schema))

    with ExitStack() as stack:
        yield write
        if writers and has_checksum:
            file.flush()
            found = _checksum(Path(file.name), file.tell(), count, table.names)
            writers[0].add_key_value_metadata({"checksum": found})


def _is_score_table(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"\xef\xbb\xbfrow,(page_id,title,)?(file,)?score_1\b", file.read(99)))
