"""A coreset's files: `.npz` for programs, which is a model too, and `.csv` for people."""

import csv
import io
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.decomposition.model_files import CORESET_FORMAT, model_arrays, model_header
from streamsvd.matrices.common.labels import KEPT, TITLES, headings
from streamsvd.pipeline.coreset_result import CoresetResult
from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.edits import refuse_edited_csv
from streamsvd.runtime.files.writing import atomic, refuse_foreign, spreadsheet_text

_TABLE_STARTS = ("\ufeffrow,weight,", "\ufeffrow,weight\r", "\ufeffrow,page_id,title,weight")
_OWN_COLUMNS = r"row|page_id|title|weight|file|x\d+"


def check_destination(path: Path) -> None:
    """Refuse a name that is of no known format, or that holds someone else's file."""
    if path.suffix.lower() == ".npz":
        CORESET_FORMAT.refuse_foreign(path)
    elif path.suffix.lower() == ".csv":
        refuse_foreign(path, is_coreset_table)
    else:
        raise SettingError(f"--out {path} must end in .npz (for programs) or .csv (for people).")


def refuse_edited(path: Path, known: Collection[str]) -> None:
    """Refuse a coreset's table that has been edited. `known` are the inputs' columns."""
    if path.suffix.lower() == ".csv":
        refuse_edited_csv(path, _OWN_COLUMNS, known, b"\r\n")


def is_coreset_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).decode(errors="replace").startswith(_TABLE_STARTS)


def write_coreset(result: CoresetResult, path: Path, known: Collection[str] = ()) -> None:
    """Write either form. `known` are the inputs' columns, which the table to replace may have."""
    check_destination(path)
    if path.suffix.lower() == ".npz":
        CORESET_FORMAT.write(path, model_header(result.model) | result.facts, _arrays(result))
        return
    header, *rows = _table(result)
    refuse_edited(path, {*known, *header})
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    with atomic(path, sealed=True) as file:
        file.write(text.getvalue().encode("utf-8-sig"))  # The mark makes Excel read it as UTF-8.


def _arrays(result: CoresetResult) -> dict[str, Any]:
    coreset, rows = result.coreset, result.coreset.rows
    arrays: dict[str, Any] = {
        "ids": coreset.ids,
        "weights": coreset.weights,
        "sources": result.inputs,
        "source_names": np.array(result.input_names),
        **model_arrays(result.model),
    }
    if isinstance(rows, np.ndarray):
        arrays |= {"rows": rows}
        arrays |= {} if coreset.distortion is None else {"distortion": coreset.distortion}
    else:  # Under SciPy's own names, so that `scipy.sparse.load_npz` gives the rows.
        arrays |= {"format": b"csr", "_is_array": True, "shape": np.array(rows.shape)}
        arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    if "title" in result.labels:
        arrays |= {f"{name}s": np.array(result.labels[name]) for name in TITLES}
    if kept := [name for name in result.labels if name not in TITLES]:
        arrays["kept_columns"] = np.array([name.removeprefix(KEPT) for name in kept])
        arrays["kept"] = np.array([result.labels[name] for name in kept]).T
    return arrays


def _table(result: CoresetResult) -> Iterator[list[Any]]:
    coreset = result.coreset
    columns: list[tuple[str, Any]] = [
        ("row", coreset.ids.tolist()),
        ("weight", coreset.weights.tolist()),
    ]
    if "title" in result.labels:
        titles = map(spreadsheet_text, result.labels["title"])
        columns[1:1] = [("page_id", result.labels["page_id"]), ("title", titles)]
    if len(result.input_names) > 1:
        columns.append(("file", [spreadsheet_text(result.input_names[i]) for i in result.inputs]))

    kept = [name for name in result.labels if name not in TITLES]
    ours = [name for name, _ in columns]
    if isinstance(coreset.rows, np.ndarray):
        ours += result.model.columns or [f"x{j + 1}" for j in range(coreset.rows.shape[1])]
    for name, heading in zip(kept, headings(kept, ours), strict=True):
        columns.append((spreadsheet_text(heading), map(spreadsheet_text, result.labels[name])))

    if isinstance(coreset.rows, np.ndarray):
        taken = {name for name, _ in columns}
        for place, values in enumerate(coreset.rows.T):
            name = (result.model.columns[place] if result.model.columns else "") or f"x{place + 1}"
            columns.append(
                (spreadsheet_text(f"{name} (data)" if name in taken else name), values.tolist())
            )
    yield [name for name, _ in columns]
    yield from map(list, zip(*(values for _, values in columns), strict=True))
