"""Write a coreset: as `.npz` for programs, which also loads as a model, or as `.csv` for people."""

import csv
import io
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from streamsvd.decomposition.model_files import CORESET_FORMAT, model_arrays, model_header
from streamsvd.matrices.common.labels import KEPT_PREFIX, TITLE_LABELS, kept_headings
from streamsvd.pipeline.coreset_result import CoresetResult
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.edits import check_csv_unedited
from streamsvd.runtime.files.writing import atomic_write, check_safe_to_overwrite, escape_csv_cell

# The ways in which a coreset's CSV file can begin, with its byte-order mark.
_CSV_STARTS = ("\ufeffrow,weight,", "\ufeffrow,weight\r", "\ufeffrow,page_id,title,weight")
# The names of the CSV columns that streamsvd itself adds, as opposed to the input's.
_CORESET_COLUMNS_PATTERN = r"row|page_id|title|weight|file|x\d+"


def check_destination(path: Path) -> None:
    """Raise if `path` has an unknown suffix, or is an existing file that is not a coreset."""
    if path.suffix.lower() == ".npz":
        CORESET_FORMAT.check_overwrite(path)
    elif path.suffix.lower() == ".csv":
        check_safe_to_overwrite(path, is_coreset_table)
    else:
        raise SettingError(f"--out {path} must end in .npz (for programs) or .csv (for people).")


def check_unedited(path: Path, input_columns: Collection[str]) -> None:
    """Raise if `path` is a coreset's CSV file that was edited after it was written.

    A file with no checksum is judged by its columns, which may include `input_columns`.
    """
    if path.suffix.lower() == ".csv":
        check_csv_unedited(path, _CORESET_COLUMNS_PATTERN, input_columns, b"\r\n")


def is_coreset_table(path: Path) -> bool:
    """Return whether a file begins with the header of a coreset's CSV file."""
    with path.open("rb") as file:
        return file.read(100).decode(errors="replace").startswith(_CSV_STARTS)


def write_coreset(result: CoresetResult, path: Path, input_columns: Collection[str] = ()) -> None:
    """Write the coreset atomically, in the format that the suffix of `path` names.

    `input_columns` are the columns that an existing CSV file may have without counting as edited.
    """
    check_destination(path)
    if path.suffix.lower() == ".npz":
        header = model_header(result.model) | result.to_header()
        CORESET_FORMAT.write(path, header, _npz_arrays(result))
        return

    names, columns = zip(*_csv_columns(result), strict=True)
    check_unedited(path, {*input_columns, *names})
    text = io.StringIO()
    csv.writer(text).writerows([names, *zip(*columns, strict=True)])
    with atomic_write(path, sealed=True) as file:
        # The byte-order mark makes Excel read the file as UTF-8.
        file.write(text.getvalue().encode("utf-8-sig"))


def _npz_arrays(result: CoresetResult) -> dict[str, object]:
    """Return the arrays of a coreset's `.npz` file: its rows, their labels, and its model."""
    coreset = result.coreset
    rows = coreset.rows
    arrays: dict[str, object] = {
        "ids": coreset.ids,
        "weights": coreset.weights,
        "sources": result.input_indices,
        "source_names": np.array(result.input_names),
        **model_arrays(result.model),
    }
    if isinstance(rows, np.ndarray):
        arrays["rows"] = rows
        if coreset.distortion is not None:
            arrays["distortion"] = coreset.distortion
    else:  # These are SciPy's own names, so that `scipy.sparse.load_npz` returns the rows.
        arrays |= {"format": b"csr", "_is_array": True, "shape": np.array(rows.shape)}
        arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    if "title" in result.labels:
        arrays["page_ids"] = np.array(result.labels["page_id"])
        arrays["titles"] = np.array(result.labels["title"])
    if kept_names := _kept_names(result):
        arrays["kept_columns"] = np.array([name.removeprefix(KEPT_PREFIX) for name in kept_names])
        arrays["kept"] = np.array([result.labels[name] for name in kept_names]).T
    return arrays


def _csv_columns(result: CoresetResult) -> list[tuple[str, Iterable[object]]]:
    """Return the heading and the cells of each CSV column. Sparse rows are listed without values.

    A kept column or a data column gets a suffix if its name is already taken.
    """
    coreset = result.coreset
    columns: list[tuple[str, Iterable[object]]] = [("row", coreset.ids.tolist())]
    if "title" in result.labels:
        columns.append(("page_id", result.labels["page_id"]))
        columns.append(("title", _text_cells(result.labels["title"])))
    columns.append(("weight", coreset.weights.tolist()))
    if len(result.input_names) > 1:
        file_names = [result.input_names[index] for index in result.input_indices]
        columns.append(("file", _text_cells(file_names)))

    data_names: list[str] = []
    if isinstance(coreset.rows, np.ndarray):
        data_names = result.model.columns or [f"x{j + 1}" for j in range(coreset.rows.shape[1])]
    kept_names = _kept_names(result)
    reserved = [name for name, _ in columns] + data_names
    for name, heading in zip(kept_names, kept_headings(kept_names, reserved), strict=True):
        columns.append((escape_csv_cell(heading), _text_cells(result.labels[name])))

    if isinstance(coreset.rows, np.ndarray):
        taken = {name for name, _ in columns}
        for index, values in enumerate(coreset.rows.T):
            heading = data_names[index] or f"x{index + 1}"
            if heading in taken:
                heading += " (data)"
            columns.append((escape_csv_cell(heading), values.tolist()))
    return columns


def _kept_names(result: CoresetResult) -> list[str]:
    """Return the names of the labels that come from `--keep`."""
    return [name for name in result.labels if name not in TITLE_LABELS]


def _text_cells(entries: Iterable[int | str]) -> list[str]:
    """Return the entries as text that a spreadsheet will not run as a formula."""
    return [escape_csv_cell(str(entry)) for entry in entries]
