"""Read and write the results of experiments and studies.

A result is a CSV table, such as `k7-d8.csv`, and a JSON file with the same stem that records the
settings, data, methods, versions and hardware. An experiment with further leaf sizes also has
`k7-d8-sizes.csv`. `docs/formats.md` describes the columns.
"""

import csv
import io
import json
import math
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from streamsvd import __version__
from streamsvd.experiment.intervals import median_interval
from streamsvd.experiment.settings import (
    ExperimentSettings,
    OriginalColumnsSettings,
    SparseStudySettings,
    StudySettings,
)
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.archive import FileFormat
from streamsvd.runtime.files.edits import check_csv_unedited
from streamsvd.runtime.files.reading import read_text
from streamsvd.runtime.files.writing import (
    atomic_write,
    check_safe_to_overwrite,
    marker_predicate,
    write_json,
)

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from streamsvd.matrices.common.source import Source

RESULTS_FORMAT = FileFormat("results", 2)
EXPERIMENT_COLUMNS = (
    "method",
    "floor",
    "rows_seen",
    "repeat",
    "error",
    "distortion",
    "seconds",
    "rows_stored",
    "rows_returned",
    "leaf_size",
    "floor_error",
    "floor_distortion",
    "floor_rows",
)
REQUIRED_STUDY_COLUMNS = ("method", "k", "size", "repeat", "error", "rows_returned")
# The columns that a study's table lacks in format version 1, and the cell that is then assumed.
OPTIONAL_STUDY_COLUMNS = {
    "weighting": "counts",
    "missed_variance": "",
    "seconds": "",
    "rows_stored": "",
}
SPARSE_STUDY_STEM = "sparse"
ORIGINAL_COLUMNS_STEM = "original-columns"
# The stem of each study's files, and the class of its settings. Other stems are experiments.
STUDY_SETTINGS_BY_STEM: dict[str, type[StudySettings]] = {
    SPARSE_STUDY_STEM: SparseStudySettings,
    ORIGINAL_COLUMNS_STEM: OriginalColumnsSettings,
}

# A table as one array for each column. "method" and "weighting" are strings, and the other columns
# are floats, with NaN for an empty cell.
ResultTable = dict[str, np.ndarray]

_DataclassT = TypeVar("_DataclassT", bound="DataclassInstance")


@dataclass(frozen=True)
class DataInfo:
    """The data that some results were measured on. The fields are keys in the JSON file."""

    name: str
    synthetic: bool
    rows: int  # the number that were used
    columns: int  # before any projection
    fingerprint: str = ""  # changes when the input does


@dataclass(frozen=True, kw_only=True)
class MethodInfo:
    """What the results record about one method. The fields are keys in the JSON file."""

    label: str  # the name in figures
    randomised: bool | None = None  # A study does not record this, and its file omits the key.
    subset: bool  # whether every row that the method returned is a row of the input

    def to_json(self) -> dict[str, object]:
        content = asdict(self)
        if self.randomised is None:
            del content["randomised"]
        return content


@dataclass(frozen=True)
class ResultsMetadata:
    """The content of a table's JSON file, except the versions and hardware, which are not read."""

    settings: ExperimentSettings | StudySettings
    data: DataInfo
    methods: dict[str, MethodInfo]  # keyed by the names in the table's "method" column

    def to_json(self) -> dict[str, object]:
        return {
            "settings": asdict(self.settings),
            "data": asdict(self.data),
            "methods": {name: method.to_json() for name, method in self.methods.items()},
        }


@dataclass(frozen=True)
class Results:
    """The table of one experiment or study, with its metadata."""

    path: Path  # of the CSV file
    metadata: ResultsMetadata
    table: ResultTable
    other_sizes: ResultTable | None = None  # the whole stream, at each further leaf size

    @property
    def is_study(self) -> bool:
        """Whether these are the results of a study in `sparse_study`, and not of an experiment."""
        return isinstance(self.metadata.settings, StudySettings)

    @property
    def experiment(self) -> ExperimentSettings:
        """The settings of the experiment. A study does not have this property."""
        assert isinstance(self.metadata.settings, ExperimentSettings)
        return self.metadata.settings


def select(table: ResultTable, **values: str | float) -> ResultTable:
    """Return the rows whose columns equal the given values, as in `select(table, method="cnw")`."""
    mask = np.logical_and.reduce([table[name] == value for name, value in values.items()])
    return {name: column[mask] for name, column in table.items()}


def select_whole_stream(table: ResultTable) -> ResultTable:
    """Return the rows of an experiment's table that were measured at the end of the stream."""
    return select(table, rows_seen=table["rows_seen"].max())


def grouped_medians(table: ResultTable, column: str, by: str) -> np.ndarray:
    """Group a table by the column `by`, and return each group's median of `column`.

    The result has shape (3, groups), with the groups in ascending order. Its rows are the low end
    of the 95% confidence interval, the median, and the high end.
    """
    groups = [table[column][table[by] == value] for value in np.unique(table[by])]
    return np.array([median_interval(group) for group in groups]).reshape(-1, 3).T


def describe_data(source: "Source", rows: int) -> DataInfo:
    """Describe a source of which the first `rows` rows were used."""
    return DataInfo(
        name=source.data_set,
        synthetic=source.synthetic,
        rows=rows,
        columns=source.width,
        fingerprint=source.fingerprint(),
    )


def describe_machine() -> dict[str, dict[str, object]]:
    """Return the "versions" and "hardware" sections of the JSON file."""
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


def check_results_overwritable(folder: Path, stem: str) -> None:
    """Raise if writing results would overwrite a file that a user has created or edited."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    check_safe_to_overwrite(folder / f"{stem}.json", marker_predicate(RESULTS_FORMAT.name.encode()))
    columns = _columns_for(stem)
    header_start = ",".join(columns[:6])  # Every format version begins with these six.
    for name in (f"{stem}.csv", f"{stem}-sizes.csv"):
        check_safe_to_overwrite(folder / name, marker_predicate(header_start.encode()))
        check_csv_unedited(folder / name, "|".join(columns), (), b"\n")


def write_results(
    folder: Path,
    stem: str,
    metadata: ResultsMetadata,
    rows: Iterable[Mapping[str, object]],
    other_size_rows: Sequence[Mapping[str, object]] = (),
) -> Results:
    """Write the files of one result, and return it as read back, with its numbers rounded.

    Each row maps column names to values. If there are no `other_size_rows`, an existing
    `-sizes.csv` file is out of date, and is deleted.
    """
    content = {**RESULTS_FORMAT.header_fields(), **metadata.to_json(), **describe_machine()}
    write_json(folder / f"{stem}.json", content, sealed=True)
    _write_table(folder / f"{stem}.csv", _columns_for(stem), rows)
    if other_size_rows:
        _write_table(folder / f"{stem}-sizes.csv", EXPERIMENT_COLUMNS, other_size_rows)
    else:
        (folder / f"{stem}-sizes.csv").unlink(missing_ok=True)
    return read_results(folder / f"{stem}.csv")


def find_result_tables(folder: Path) -> list[Path]:
    """List the result tables directly in a folder: experiments by d and then k, then studies."""
    experiments = [path for path in folder.glob("*.csv") if re.fullmatch(r"k\d+-d\d+", path.stem)]
    studies = [path for stem in STUDY_SETTINGS_BY_STEM for path in folder.glob(f"{stem}.csv")]
    return sorted(experiments, key=_d_and_k) + studies


def _d_and_k(path: Path) -> tuple[int, int]:
    """Return (d, k) from a file name such as "k7-d8.csv"."""
    k, d = re.findall(r"\d+", path.stem)
    return int(d), int(k)


def read_results(path: Path) -> Results:
    """Read the CSV table at `path`, and the files beside it, in any released format version."""
    json_path = path.with_suffix(".json")
    try:
        content = json.loads(read_text(json_path))
    except (FileNotFoundError, json.JSONDecodeError) as error:
        raise _damaged_metadata(path) from error
    RESULTS_FORMAT.check(content, json_path)
    table = _read_table(path, _columns_for(path.stem))

    if missing_sections := {"settings", "data", "methods"} - set(content):
        raise _incomplete_metadata(json_path, missing_sections)
    try:
        metadata = _metadata_from_json(content, path.stem)
    except (AttributeError, TypeError, SettingError) as error:
        raise _damaged_metadata(path) from error
    if missing_methods := set(table["method"]) - set(metadata.methods):
        raise _incomplete_metadata(json_path, missing_methods)

    sizes_path = path.with_name(f"{path.stem}-sizes.csv")
    other_sizes = _read_table(sizes_path, EXPERIMENT_COLUMNS) if sizes_path.exists() else None
    return Results(path, metadata, table, other_sizes)


def _damaged_metadata(table_path: Path) -> InputError:
    return InputError(
        f"{table_path.with_suffix('.json')}, which describes {table_path.name}, is missing or "
        "damaged. Restore it, or run the experiment again."
    )


def _incomplete_metadata(json_path: Path, missing: set[str]) -> InputError:
    return InputError(
        f"{json_path} does not describe {str(min(missing))!r}. Run the experiment again."
    )


def _metadata_from_json(content: Mapping[str, Any], stem: str) -> ResultsMetadata:
    """Convert the content of a JSON file. The file's stem determines the class of its settings."""
    settings: ExperimentSettings | StudySettings
    if stem in STUDY_SETTINGS_BY_STEM:
        settings = _dataclass_from_json(STUDY_SETTINGS_BY_STEM[stem], content["settings"])
    else:
        settings = _dataclass_from_json(ExperimentSettings, content["settings"])
    methods = {
        name: _dataclass_from_json(MethodInfo, method)
        for name, method in content["methods"].items()
    }
    return ResultsMetadata(settings, _dataclass_from_json(DataInfo, content["data"]), methods)


def _dataclass_from_json(cls: type[_DataclassT], content: Mapping[str, object]) -> _DataclassT:
    """Build a dataclass from a JSON object, ignoring unknown keys.

    A missing key takes the field's default. That covers format version 1, which has neither
    "equal_size" nor "weightings".
    """
    names = [field.name for field in fields(cls) if field.name in content]
    return cls(**{name: _lists_to_tuples(content[name]) for name in names})


def _lists_to_tuples(value: object) -> object:
    """Convert JSON's nested lists back to tuples, so that settings compare equal once reloaded."""
    if isinstance(value, list):
        return tuple(_lists_to_tuples(item) for item in value)
    return value


def _columns_for(stem: str) -> Sequence[str]:
    if stem in STUDY_SETTINGS_BY_STEM:
        return (*REQUIRED_STUDY_COLUMNS, *OPTIONAL_STUDY_COLUMNS)
    return EXPERIMENT_COLUMNS


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write a CSV file atomically. Floats get six digits, and None or a missing key is empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = [row.get(column) for column in columns]
        writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in cells)
    with atomic_write(path, sealed=True) as file:
        file.write(text.getvalue().encode())


def _read_table(path: Path, columns: Sequence[str]) -> ResultTable:
    """Read these columns of a CSV file, in whatever order it has them, and skip blank lines."""
    reader = csv.reader(io.StringIO(read_text(path)))
    lines = [(number, cells) for number, cells in enumerate(reader, 1) if any(cells)]
    header = lines[0][1] if lines else []
    defaults = OPTIONAL_STUDY_COLUMNS if path.stem in STUDY_SETTINGS_BY_STEM else {}
    remedy = "Restore the file as streamsvd wrote it, or run the experiment again."
    if len(lines) < 2 or not set(columns) <= {*header, *defaults}:
        raise InputError(f"{path} needs rows under the header {','.join(columns)}. {remedy}")

    values: dict[str, list[str | float]] = {name: [] for name in columns}
    for number, cells in lines[1:]:
        try:
            row = defaults | dict(zip(header, cells, strict=True))
            for name in columns:
                values[name].append(_parse_cell(name, row[name], is_optional=name in defaults))
        except ValueError as error:
            raise InputError(
                f"{path}, line {number} is not a valid row of results. {remedy}"
            ) from error
    return {name: np.array(column) for name, column in values.items()}


def _parse_cell(column: str, text: str, is_optional: bool) -> str | float:
    """Parse one cell, or raise ValueError. It is NaN if it is empty and its column allows that."""
    if column in ("method", "weighting"):
        return text
    may_be_empty = is_optional or column.startswith(("error", "floor_"))
    if may_be_empty and not text:
        return math.nan
    return float(text)
