"""Describe the result tables of experiments and studies, by each method's medians."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamsvd.cli.console import print_line, print_table
from streamsvd.experiment.intervals import median_interval, verdict
from streamsvd.experiment.report import (
    REFERENCE_METHOD,
    ratio_to_reference,
    summary_footnote,
    summary_table,
)
from streamsvd.experiment.tables import (
    Results,
    ResultTable,
    find_result_tables,
    read_results,
    select,
    select_whole_stream,
)

# The columns that both kinds of table summarise by a median with no interval.
_COST_COLUMNS = ("seconds", "rows_stored", "rows_returned")


@dataclass(frozen=True)
class ResultsDescription:
    """One table of results, or all those in a folder."""

    path: str
    tables: list[Results]

    def print_text(self) -> None:
        for results in self.tables:
            print_line(f"{results.path}: results on {results.metadata.data.name}")
            print_table(summary_table(results))
            print_line(summary_footnote(results))

    def to_json(self) -> dict[str, object]:
        tables = [_table_to_json(results) for results in self.tables]
        return {"kind": "results", "path": self.path, "tables": tables}


def describe_results(path: Path) -> ResultsDescription | None:
    """Describe a table of results or a folder of them, or return None if `path` is neither."""
    tables = find_result_tables(path)
    if not tables and path in find_result_tables(path.parent):
        tables = [path]
    if not tables:
        return None
    return ResultsDescription(str(path), [read_results(table) for table in tables])


def _table_to_json(results: Results) -> dict[str, object]:
    """Return the numbers of `summary_table` unrounded, with an entry for each of its rows."""
    summarise = _summarise_study if results.is_study else _summarise_experiment
    return {
        "path": str(results.path),
        "data": results.metadata.data.name,
        "study": results.is_study,
        "repeats": int(results.table["repeat"].max()) + 1,
        "methods": summarise(results.table),
    }


def _summarise_experiment(table: ResultTable) -> list[dict[str, object]]:
    """Summarise each method at the end of the stream, and compare it with the reference method."""
    final = select_whole_stream(table)
    methods = list(dict.fromkeys(final["method"].tolist()))
    reference = REFERENCE_METHOD if REFERENCE_METHOD in methods else methods[0]
    rows = []
    for method in methods:
        repeats = select(final, method=method)
        rows.append(
            {
                "method": method,
                "error": median_interval(repeats["error"])._asdict(),
                **_medians(repeats, ("distortion", *_COST_COLUMNS)),
                "error_ratio": _ratio(final, "error", method, reference),
                "time_ratio": _ratio(final, "seconds", method, reference),
            }
        )
    return rows


def _summarise_study(table: ResultTable) -> list[dict[str, object]]:
    """Summarise each method at the largest size, for each weighting and k."""
    rows = []
    for weighting, k in dict.fromkeys(zip(table["weighting"], table["k"], strict=True)):
        group = select(table, weighting=weighting, k=k)
        largest = select(group, size=group["size"].max())
        for method in dict.fromkeys(largest["method"].tolist()):
            repeats = select(largest, method=method)
            rows.append(
                {
                    "method": method,
                    "weighting": str(weighting),
                    "k": int(k),
                    "missed_variance": median_interval(repeats["missed_variance"])._asdict(),
                    "error": median_interval(repeats["error"])._asdict(),
                    **_medians(repeats, _COST_COLUMNS),
                }
            )
    return rows


def _medians(repeats: ResultTable, columns: Sequence[str]) -> dict[str, float]:
    return {column: float(np.median(repeats[column])) for column in columns}


def _ratio(
    table: ResultTable, column: str, method: str, reference: str
) -> dict[str, object] | None:
    """Return a method's paired ratio to the reference, or None if it is undefined or trivial."""
    ratio = ratio_to_reference(table, column, method, reference)
    if method == reference or np.isnan(ratio.estimate):
        return None
    return {"reference": reference, **ratio._asdict(), "verdict": verdict(ratio)}
