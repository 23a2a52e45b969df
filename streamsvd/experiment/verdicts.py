"""The short table of some results: medians, and each method against a reference, pair by pair."""

import numpy as np

from streamsvd.experiment.intervals import (
    LEAST_REPEATS,
    Interval,
    median_interval,
    paired_ratio,
    verdict,
)
from streamsvd.experiment.tables import STUDIES, Results, Table, select

REFERENCE = "new-streaming"


def headline(results: Results) -> list[list[str]]:
    """Each method on the whole stream, or for a study at each largest size."""
    return _of_study(results.table) if results.path.stem in STUDIES else _of_run(results.table)


def legend(results: Results) -> str:
    repeats = int(results.table["repeat"].max()) + 1
    if repeats < LEAST_REPEATS:
        return f"Medians and ranges. A 95% interval, or a verdict, needs {LEAST_REPEATS} repeats."
    return "Medians, with 95% intervals. A verdict needs a paired interval that leaves out 1."


def ratio(table: Table, column: str, method: str, reference: str = REFERENCE) -> Interval:
    """One method's values over another's, in the repeats that both have."""
    ours, theirs = select(table, method=method), select(table, method=reference)
    _, mine, others = np.intersect1d(ours["repeat"], theirs["repeat"], return_indices=True)
    return paired_ratio(ours[column][mine], theirs[column][others])


def _of_run(table: Table) -> list[list[str]]:
    whole = select(table, rows_seen=table["rows_seen"].max())
    methods = [str(method) for method in dict.fromkeys(whole["method"])]
    first = REFERENCE if REFERENCE in methods else methods[0]
    rows = [["method", "error", "distortion", "seconds", "rows stored", "rows returned"]]
    rows[0] += [f"error / {first}", "time"]
    for method in methods:
        ours = select(whole, method=method)
        cells = [method, _interval(median_interval(ours["error"]))]
        cells += [f"{np.median(ours[name]):.3g}" for name in ("distortion", "seconds")]
        cells += [f"{np.median(ours[name]):,.0f}" for name in ("rows_stored", "rows_returned")]
        ratios = (ratio(whole, column, method, first) for column in ("error", "seconds"))
        rows.append(cells + ["" if method == first else _judged(each) for each in ratios])
    return rows


def _of_study(table: Table) -> list[list[str]]:
    rows = [
        ["method", "weighting", "k", "rows", "missed variance", "error", "seconds", "rows stored"]
    ]
    for weighting, k in dict.fromkeys(zip(table["weighting"], table["k"], strict=True)):
        group = select(table, weighting=weighting, k=k)
        group = select(group, size=group["size"].max())
        for method in dict.fromkeys(group["method"]):
            ours = select(group, method=method)
            sizes = [f"{k:.0f}", f"{np.median(ours['rows_returned']):,.0f}"]
            found = [
                _interval(median_interval(ours[name])) for name in ("missed_variance", "error")
            ]
            seconds, stored = (np.median(ours[name]) for name in ("seconds", "rows_stored"))
            costs = ["", ""] if np.isnan(seconds) else [f"{seconds:.2g}", f"{stored:,.0f}"]
            rows.append([str(method), str(weighting), *sizes, *found, *costs])
    return rows


def _interval(found: Interval) -> str:
    if np.isnan(found.middle):
        return "undefined"
    return f"{found.middle:.2g} [{found.low:.2g}, {found.high:.2g}]"


def _judged(found: Interval) -> str:
    if np.isnan(found.middle):
        return "undefined"
    low, middle, high = (f"{float(f'{each:.2g}'):g}" for each in found)
    return f"{middle} [{low}, {high}] {verdict(found)}"
