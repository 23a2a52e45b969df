"""A finished coreset with the origins of its rows, and its `.npz` and `.csv` files."""

import csv
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamsvd.coresets.coreset import Coreset
from streamsvd.errors import AccuracyWarning, InputError, SettingError
from streamsvd.files.archive import Format
from streamsvd.files.writing import atomic, refuse_foreign, spreadsheet_text
from streamsvd.passes.fit import Fit, FitSettings

CORESET_FORMAT = Format("coreset", 1)
_TABLE_STARTS = ("\ufeffrow,weight,", "\ufeffrow,weight\r", "\ufeffrow,page_id,title,weight")


@dataclass(frozen=True)
class Answer:
    """The rows are in order of input, and then of row number."""

    coreset: Coreset  # its ids are row numbers
    inputs: np.ndarray  # for each row, an index into `input_names`
    input_names: list[str]
    labels: list[tuple[int, str]] | None  # page ids and titles
    column_names: list[str] | None
    values: np.ndarray
    vectors: np.ndarray
    facts: dict[str, Any]

    @classmethod
    def of(cls, fit: Fit, settings: FitSettings) -> "Answer":
        stream = fit.stream
        with warnings.catch_warnings(
            action="ignore", category=AccuracyWarning
        ):  # It is the advice.
            found = stream.coreset(settings.method, settings.size)
        if not len(found):
            cause = (
                "no sampler is a singleton. Raise --samplers"
                if stream.rows_stored
                else "none is non-zero. Give a matrix with some values"
            )
            raise InputError(f"Of the {stream.rows_seen:,} rows read, {cause}.")
        inputs, numbers, names = fit.ledger.locate(found.ids)
        order = np.lexsort((numbers, inputs))
        rows = (numbers[order], found.rows[order], found.weights[order])
        coreset = Coreset(*rows, found.distortion, found.affine, found.advice)
        labels = [fit.labels.get(row, (-1, "")) for row in found.ids[order].tolist()]
        values, vectors = coreset.svd(settings.k or (stream.k if fit.sparse else None))
        facts = {
            "settings": {
                **stream.settings,
                "method": settings.method,
                "weighting": fit.weighting.scheme,
            },
            "rows_seen": stream.rows_seen,
            "rows_kept": len(coreset),
            "distortion": coreset.distortion,
        }
        titled = labels if fit.labels else None
        return cls(coreset, inputs[order], names, titled, fit.column_names, values, vectors, facts)

    def row_name(self, place: int) -> str:
        if self.labels and self.labels[place][1]:
            return self.labels[place][1]
        source = f"{self.input_names[self.inputs[place]]} " * (len(self.input_names) > 1)
        return f"{source}row {self.coreset.ids[place]}"

    def topics(self, words: int, rows: int) -> Iterator[tuple[list[str], list[str]]]:
        """For each component, its top columns and the rows that point most nearly along it."""
        lengths = np.sqrt(self.coreset.rows.power(2).sum(axis=1))
        cosines = (self.coreset.rows @ self.vectors.T) / lengths[:, None]
        for vector, alignment in zip(self.vectors, cosines.T, strict=True):
            top = [column for column in np.argsort(-vector)[:words] if vector[column] > 1e-9]
            named = [self.column_names[j] if self.column_names else f"#{j + 1}" for j in top]
            yield named, [self.row_name(place) for place in np.argsort(-alignment)[:rows]]


def check_destination(path: Path) -> None:
    """Refuse a name that is of no known format, or that holds someone else's file."""
    if path.suffix.lower() == ".npz":
        CORESET_FORMAT.refuse_foreign(path)
    elif path.suffix.lower() == ".csv":
        refuse_foreign(path, is_coreset_table)
    else:
        raise SettingError(f"--out {path} must end in .npz (for programs) or .csv (for people).")


def is_coreset_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).decode(errors="replace").startswith(_TABLE_STARTS)


def write_answer(answer: Answer, path: Path) -> None:
    check_destination(path)
    if path.suffix.lower() == ".npz":
        CORESET_FORMAT.write(path, answer.facts, _arrays(answer))
        return
    text = io.StringIO()
    csv.writer(text).writerows(_table(answer))
    with atomic(path) as file:
        file.write(text.getvalue().encode("utf-8-sig"))  # The mark makes Excel read it as UTF-8.


def _arrays(answer: Answer) -> dict[str, Any]:
    coreset, rows = answer.coreset, answer.coreset.rows
    arrays: dict[str, Any] = {
        "ids": coreset.ids,
        "weights": coreset.weights,
        "sources": answer.inputs,
        "source_names": np.array(answer.input_names),
        "singular_values": answer.values,
        "singular_vectors": answer.vectors,
    }
    if isinstance(rows, np.ndarray):
        arrays |= {"rows": rows, "distortion": coreset.distortion}
        arrays |= {"mean": coreset.mean} if coreset.affine else {}
        arrays |= {"columns": np.array(answer.column_names)} if answer.column_names else {}
    else:  # Under SciPy's own names, so that `scipy.sparse.load_npz` gives the rows.
        arrays |= {"format": b"csr", "_is_array": True, "shape": np.array(rows.shape)}
        arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    if answer.labels:
        page_ids, titles = zip(*answer.labels, strict=True)
        arrays |= {"page_ids": np.array(page_ids), "titles": np.array(titles)}
    return arrays


def _table(answer: Answer) -> Iterator[list[Any]]:
    coreset = answer.coreset
    columns: list[tuple[str, Any]] = [
        ("row", coreset.ids.tolist()),
        ("weight", coreset.weights.tolist()),
    ]
    if answer.labels:
        page_ids, titles = zip(*answer.labels, strict=True)
        columns[1:1] = [("page_id", page_ids), ("title", map(spreadsheet_text, titles))]
    if len(answer.input_names) > 1:
        columns.append(("file", [spreadsheet_text(answer.input_names[i]) for i in answer.inputs]))
    if isinstance(coreset.rows, np.ndarray):
        taken = {name for name, _ in columns}
        for place, values in enumerate(coreset.rows.T):
            name = (answer.column_names[place] if answer.column_names else "") or f"x{place + 1}"
            columns.append(
                (spreadsheet_text(f"{name} (data)" if name in taken else name), values.tolist())
            )
    yield [name for name, _ in columns]
    yield from map(list, zip(*(values for _, values in columns), strict=True))
