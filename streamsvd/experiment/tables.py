"""Results on disk: a CSV table, beside a JSON file of the settings, data, versions and hardware."""

import csv
import io
import json
import math
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsvd import __version__
from streamsvd.experiment.intervals import median_interval
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Format
from streamsvd.runtime.files.edits import refuse_edited_csv
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.files.writing import atomic, containing, refuse_foreign, write_json

if TYPE_CHECKING:
    from streamsvd.matrices.common.source import Source

RESULTS_FORMAT = Format("results", 2)
COLUMNS = (
    *("method", "floor", "rows_seen", "repeat", "error", "distortion", "seconds", "rows_stored"),
    *("rows_returned", "leaf_size", "floor_error", "floor_distortion", "floor_rows"),
)
SPARSE_COLUMNS = ("method", "k", "size", "repeat", "error", "rows_returned")
# These came later, and are given with what a table that lacks them implies.
SPARSE_EXTRAS = {"weighting": "counts", "missed_variance": "", "seconds": "", "rows_stored": ""}
SPARSE_STEM, ORIGINAL_STEM = "sparse", "original-columns"
STUDIES = (SPARSE_STEM, ORIGINAL_STEM)

Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Results:
    """One table and its facts. An empty cell is NaN."""

    path: Path
    facts: dict[str, Any]
    table: Table
    other_sizes: Table | None = None  # the whole stream, at other leaf sizes


def select(table: Table, **values: Any) -> Table:
    """The rows that have these values."""
    wanted = np.logical_and.reduce([table[name] == value for name, value in values.items()])
    return {name: column[wanted] for name, column in table.items()}


def medians(table: Table, column: str, by: str) -> np.ndarray:
    """For each value of `by`, in order: the 95% interval's low end, the median and its high end."""
    groups = [table[column][table[by] == value] for value in np.unique(table[by])]
    return np.array([median_interval(group) for group in groups]).reshape(-1, 3).T


def describe_data(source: "Source", rows: int) -> dict[str, Any]:
    shape = {"rows": rows, "columns": source.width, "fingerprint": source.fingerprint()}
    return {"name": source.data_set, "synthetic": source.synthetic, **shape}


def describe_machine() -> dict[str, Any]:
    import psutil

    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    packages = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {
        "versions": {"streamsvd": __version__, "python": platform.python_version(), **packages},
        "hardware": {
            "processor": processor,
            "cores": os.cpu_count(),
            "memory_gb": round(psutil.virtual_memory().total / 1e9),
            "system": platform.system(),
        },
    }


def refuse_foreign_results(folder: Path, stem: str) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    refuse_foreign(folder / f"{stem}.json", containing(RESULTS_FORMAT.name.encode()))
    for name in (f"{stem}.csv", f"{stem}-sizes.csv"):
        refuse_foreign(folder / name, containing(",".join(_columns(stem)[:6]).encode()))
        refuse_edited_csv(folder / name, "|".join(_columns(stem)), (), b"\n")


def write_results(
    folder: Path,
    stem: str,
    facts: Mapping[str, Any],
    records: Iterable[Mapping[str, Any]],
    at_other_sizes: Sequence[Mapping[str, Any]] = (),
) -> Results:
    description = {**RESULTS_FORMAT.stamp(), **facts, **describe_machine()}
    write_json(folder / f"{stem}.json", description, sealed=True)
    _write_table(folder / f"{stem}.csv", _columns(stem), records)
    if at_other_sizes:
        _write_table(folder / f"{stem}-sizes.csv", COLUMNS, at_other_sizes)
    else:
        (folder / f"{stem}-sizes.csv").unlink(missing_ok=True)
    return read_results(folder / f"{stem}.csv")


def tables_in(folder: Path) -> list[Path]:
    """The result tables directly in a folder, in order of d and k."""
    found = [path for path in folder.glob("*.csv") if re.fullmatch(r"k\d+-d\d+", path.stem)]
    found.sort(key=lambda path: [int(number) for number in re.findall(r"\d+", path.stem)[::-1]])
    return [*found, *(path for stem in STUDIES for path in folder.glob(f"{stem}.csv"))]


def read_results(path: Path) -> Results:
    facts_path, sizes = path.with_suffix(".json"), path.with_name(f"{path.stem}-sizes.csv")
    try:
        facts = json.loads(read_text(facts_path))
    except (FileNotFoundError, json.JSONDecodeError) as error:
        raise InputError(
            f"{facts_path}, which describes {path.name}, is missing or damaged. Restore it, or "
            "run the experiment again."
        ) from error
    RESULTS_FORMAT.check(facts, facts_path)
    table = _read_table(path, _columns(path.stem))
    if missing := {"settings", "data", "methods"} - set(facts) or set(table["method"]) - set(
        facts["methods"]
    ):
        raise InputError(
            f"{facts_path} does not describe {str(min(missing))!r}. Run the experiment again."
        )
    return Results(path, facts, table, _read_table(sizes, COLUMNS) if sizes.exists() else None)


def _columns(stem: str) -> Sequence[str]:
    return (*SPARSE_COLUMNS, *SPARSE_EXTRAS) if stem in STUDIES else COLUMNS


def _write_table(path: Path, columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for record in records:
        cells = map(record.get, columns)
        writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in cells)
    with atomic(path, sealed=True) as file:
        file.write(text.getvalue().encode())


def _read_table(path: Path, columns: Sequence[str]) -> Table:
    lines = enumerate(csv.reader(io.StringIO(read_text(path))), 1)
    (_, header), *rows = [(line, cells) for line, cells in lines if any(cells)] or [(1, [])]
    remedy = "Restore the file as streamsvd wrote it, or run the experiment again."
    implied = SPARSE_EXTRAS if path.stem in STUDIES else {}
    if not rows or not set(columns) <= {*header, *implied}:
        raise InputError(f"{path} needs rows under the header {','.join(columns)}. {remedy}")
    table: dict[str, list[Any]] = {name: [] for name in columns}
    for line, cells in rows:
        try:
            record = implied | dict(zip(header, cells, strict=True))
            for name, column in table.items():
                column.append(_cell(name, record[name], name in implied))
        except ValueError as error:
            raise InputError(f"{path}, line {line} is not a row of results. {remedy}") from error
    return {name: np.array(column) for name, column in table.items()}


def _cell(column: str, text: str, is_optional: bool) -> str | float:
    if column in ("method", "weighting"):
        return text
    may_be_empty = is_optional or column.startswith(("error", "floor_"))
    return math.nan if may_be_empty and not text else float(text)
