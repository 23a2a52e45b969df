"""Format the summary table that `run`, `reproduce` and `info` print for some results.

The table has each method's medians over the repeats. For an experiment it also compares each
method with a reference method, repeat by repeat, and gives a *verdict*: better, worse or tie.
"""

import numpy as np

from streamsvd.experiment.intervals import (
    MIN_REPEATS,
    Interval,
    median_interval,
    paired_ratio,
    verdict,
)
from streamsvd.experiment.tables import Results, ResultTable, select, select_whole_stream

# Methods are compared with the paper's algorithm. If that was not run, the first method is used.
REFERENCE_METHOD = "new-streaming"


def summary_table(results: Results) -> list[list[str]]:
    """Return the summary table as rows of text, with the header first.

    An experiment is summarised at the end of the stream. A study is summarised at its largest
    size, for each weighting and k.
    """
    if results.is_study:
        return _summarise_study(results.table)
    return _summarise_experiment(results.table)


def summary_footnote(results: Results) -> str:
    """Return the line below the summary table, which explains its intervals."""
    repeats = int(results.table["repeat"].max()) + 1
    if repeats < MIN_REPEATS:
        return f"Medians and ranges. A 95% interval, or a verdict, needs {MIN_REPEATS} repeats."
    return "Medians, with 95% intervals. A verdict needs a paired interval that leaves out 1."


def ratio_to_reference(
    table: ResultTable, column: str, method: str, reference: str = REFERENCE_METHOD
) -> Interval:
    """Estimate the ratio of two methods' values in `column`, from the repeats that both have."""
    method_rows, reference_rows = select(table, method=method), select(table, method=reference)
    _, method_indices, reference_indices = np.intersect1d(
        method_rows["repeat"], reference_rows["repeat"], return_indices=True
    )
    return paired_ratio(
        method_rows[column][method_indices], reference_rows[column][reference_indices]
    )


def _summarise_experiment(table: ResultTable) -> list[list[str]]:
    final = select_whole_stream(table)
    methods = [str(method) for method in dict.fromkeys(final["method"])]
    reference = REFERENCE_METHOD if REFERENCE_METHOD in methods else methods[0]
    header = ["method", "error", "distortion", "seconds", "rows stored", "rows returned"]
    rows = [[*header, f"error / {reference}", "time"]]
    for method in methods:
        repeats = select(final, method=method)
        cells = [
            method,
            _format_median(repeats["error"]),
            f"{np.median(repeats['distortion']):.3g}",
            f"{np.median(repeats['seconds']):.3g}",
            f"{np.median(repeats['rows_stored']):,.0f}",
            f"{np.median(repeats['rows_returned']):,.0f}",
        ]
        for column in ("error", "seconds"):
            if method == reference:
                cells.append("")
            else:
                cells.append(_format_ratio(ratio_to_reference(final, column, method, reference)))
        rows.append(cells)
    return rows


def _summarise_study(table: ResultTable) -> list[list[str]]:
    rows = [
        ["method", "weighting", "k", "rows", "missed variance", "error", "seconds", "rows stored"]
    ]
    for weighting, k in dict.fromkeys(zip(table["weighting"], table["k"], strict=True)):
        group = select(table, weighting=weighting, k=k)
        largest = select(group, size=group["size"].max())
        for method in dict.fromkeys(largest["method"]):
            repeats = select(largest, method=method)
            cells = [
                str(method),
                str(weighting),
                f"{k:.0f}",
                f"{np.median(repeats['rows_returned']):,.0f}",
                _format_median(repeats["missed_variance"]),
                _format_median(repeats["error"]),
            ]
            seconds = np.median(repeats["seconds"])
            if np.isnan(seconds):  # The costs were not recorded.
                cells += ["", ""]
            else:
                cells += [f"{seconds:.2g}", f"{np.median(repeats['rows_stored']):,.0f}"]
            rows.append(cells)
    return rows


def _format_median(values: np.ndarray) -> str:
    """Format the median of some values with its interval, as in "0.12 [0.08, 0.2]"."""
    low, median, high = median_interval(values)
    if np.isnan(median):
        return "undefined"
    return f"{median:.2g} [{low:.2g}, {high:.2g}]"


def _format_ratio(ratio: Interval) -> str:
    """Format a ratio with its interval and its verdict, as in "0.5 [0.3, 0.8] better"."""
    if np.isnan(ratio.estimate):
        return "undefined"
    low, estimate, high = map(_format_two_digits, ratio)
    return f"{estimate} [{low}, {high}] {verdict(ratio)}"


def _format_two_digits(value: float) -> str:
    """Round to two significant digits, but write 120 and not 1.2e+02."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"
