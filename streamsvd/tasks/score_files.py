"""Write scores as they come: `.npy`, or with titles and row numbers `.csv` or Parquet."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from streamsvd.errors import SettingError
from streamsvd.files.archive import Format
from streamsvd.files.writing import (
    atomic,
    containing,
    npy_header,
    read_trailer,
    refuse_foreign,
    spreadsheet_text,
    trailer,
)
from streamsvd.tasks.transform import Scores

SCORES_FORMAT = Format("scores", 1)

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
def writing_scores(path: Path, k: int, labelled: bool, several: bool) -> Iterator[Write]:
    """`several` says that there is more than one input, so that each row must name its own."""
    check_destination(path)
    with atomic(path) as file:
        if path.suffix.lower() == ".npy":
            yield from _as_array(file, k)
        else:
            yield from _as_table(file, path.suffix.lower() == ".csv", k, labelled, several)


def _as_array(file: BinaryIO, k: int) -> Iterator[Write]:
    start = file.write(npy_header(0, k))
    yield lambda scores: file.write(np.ascontiguousarray(scores.values).tobytes())
    count = (file.tell() - start) // (8 * k)
    file.write(trailer(SCORES_FORMAT.stamp()))
    file.seek(0)
    file.write(npy_header(count, k))


def _as_table(
    file: BinaryIO, is_csv: bool, k: int, labelled: bool, several: bool
) -> Iterator[Write]:
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    fields = [("row", pa.int64())]
    fields += [("page_id", pa.int64()), ("title", pa.string())] * labelled
    fields += [("file", pa.string())] * several
    fields += [(f"score_{number + 1}", pa.float64()) for number in range(k)]
    schema = pa.schema(fields, {name: str(it) for name, it in SCORES_FORMAT.stamp().items()})
    text = spreadsheet_text if is_csv else str
    if is_csv:  # The mark makes Excel read it as UTF-8.
        file.write(f"{','.join(schema.names)}\n".encode("utf-8-sig"))
        writer = pyarrow.csv.CSVWriter(
            file, schema, write_options=pyarrow.csv.WriteOptions(include_header=False)
        )
    else:
        writer = pyarrow.parquet.ParquetWriter(file, schema)

    def write(scores: Scores) -> None:
        columns: list[Any] = [scores.numbers]
        if labelled:
            columns += [
                [page_id for page_id, _ in scores.labels],
                [text(it) for _, it in scores.labels],
            ]
        columns += [[text(scores.source.name)] * len(scores.numbers)] * several
        if len(scores.numbers):
            writer.write_table(pa.table([*columns, *scores.values.T], schema=schema))

    with writer:
        yield write


def _is_score_table(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"\xef\xbb\xbfrow,(page_id,title,)?(file,)?score_1\b", file.read(99)))
