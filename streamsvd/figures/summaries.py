"""The figures that each answer one question: who is best in the end, and in all the columns."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamsvd.experiment.intervals import median_interval
from streamsvd.experiment.tables import Results, Table, medians, select
from streamsvd.figures import style

_WEIGHTINGS = {"counts": "counts", "log": "log counts", "tfidf": "tf-idf"}
_IN_ALL_COLUMNS = ("plain-uniform", "sparse-calibrated", "aimed-one-pass", "aimed")
PROJECTED, ORIGINAL, NEITHER = "#D55E00", "#0072B2", "#777777"


def final_errors(everything: Sequence[Results]) -> Figure:
    """Each method's error on the whole stream, setting by setting."""
    looks = style.looks(
        {name: it for each in everything for name, it in each.facts["methods"].items()}
    )
    figure = Figure((7.6 if len(looks) <= 9 else 8.8, 4.0), layout="constrained")
    axes, ticks = figure.subplots(), []
    for place, results in enumerate(everything):
        whole = select(results.table, rows_seen=results.table["rows_seen"].max())
        for number, (name, look) in enumerate(looks.items()):
            low, middle, high = median_interval(select(whole, method=name)["error"])
            x = place + 0.7 * (number - (len(looks) - 1) / 2) / len(looks)
            axes.vlines(x, low, high, look["color"], linewidth=1.6)
            marks: style.Look = {**look, "linestyle": "", "markersize": 1.7 * look["markersize"]}
            marks["label"] = "" if place else look["label"]
            axes.plot([x], [middle], **marks)
        settings = results.facts["settings"]
        size = "up to {:,} rows" if settings.get("equal_size") else "leaves of {:,}"
        ticks.append(
            f"k = {settings['k']}, d = {settings['d']}\n{size.format(settings['leaf_size'])}"
        )
    axes.set_xticks(range(len(ticks)), ticks)
    axes.set_ylabel("Error on the whole stream (lower is better)")
    axes.grid(False, axis="x")
    style.error_scale(axes)
    first = everything[0]
    axes.set_title(
        f"{style.data_label(first.facts['data'])}. {style.spread_label(first.table['repeat'])}"
    )
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def sparse(results: Results) -> Figure:
    """Missed variance against size, and beside it the paper's error and the costs."""
    data, looks, groups = (
        results.facts["data"],
        style.looks(results.facts["methods"]),
        _groups(results),
    )
    measures = {"missed_variance": "Missed variance", "error": "The paper's error"}
    measures |= {"seconds": "Seconds", "rows_stored": "Rows stored"}
    measures = {
        name: it
        for name, it in measures.items()
        if name == "error" or np.isfinite(results.table[name]).any()
    }
    spread = style.spread_label(results.table["repeat"])
    title = f"{style.data_label(data)}, in all {data['columns']:,} columns\n{spread}"
    figure, grid = style.grid(len(groups), len(measures), title, looks.values())
    for row, (heading, table) in zip(grid, groups.items(), strict=True):
        sizes = np.unique(table["size"])
        for axes, (column, label) in zip(row, measures.items(), strict=True):
            for name, look in looks.items():
                style.curve(axes, sizes, medians(select(table, method=name), column, "size"), look)
            axes.set(title=heading, xscale="log", xlabel="Rows in the coreset", ylabel=label)
            axes.set_xticks(sizes, [f"{size:,.0f}" for size in sizes])
            style.error_scale(axes)
    return figure


def original(results: Results) -> Figure:
    data, groups = results.facts["data"], _groups(results)
    across = min(2, len(groups))
    figure = Figure((10.6, 0.9 + 2.9 * -(-len(groups) // across)), layout="constrained")
    figure.suptitle(
        f"Missed variance in all {data['columns']:,} columns. {style.data_label(data)}\n"
        f"{style.spread_label(results.table['repeat'])}",
        fontsize=10,
    )
    grid = figure.subplots(-(-len(groups) // across), across, squeeze=False, sharey=True)
    for axes, (heading, table) in zip(grid.flat, groups.items(), strict=False):
        axes.set_title(f"{heading}, up to {table['size'][0]:,.0f} rows")
        _bars(axes, table, {name: it["label"] for name, it in results.facts["methods"].items()})
    for axes in grid.flat[len(groups) :]:
        axes.set_visible(False)
    bars = grid.flat[0].patches
    names = ["Chosen in the d projected columns", "Chosen from the original rows"]
    figure.legend([bars[0], bars[-2]], names, loc="outside lower center", ncols=2)
    return figure


def _bars(axes: Axes, table: Table, labels: dict[str, str]) -> None:
    for place, name in enumerate(labels):
        low, middle, high = median_interval(select(table, method=name)["missed_variance"])
        colour = ORIGINAL if name in _IN_ALL_COLUMNS else PROJECTED
        axes.barh(-place, middle, color=NEITHER if name == "random-vectors" else colour)
        axes.hlines(-place, low, high, "black", linewidth=1)
        axes.annotate(
            f"{middle:.2g}", (high, -place), (3, -3), textcoords="offset points", fontsize=8
        )
        seconds, stored = (
            np.median(select(table, method=name)[it]) for it in ("seconds", "rows_stored")
        )
        if not np.isnan(seconds):
            costs = f"{seconds:.2g} s, {stored:,.0f} stored"
            edge = axes.get_yaxis_transform()
            axes.text(
                1.03, -place, costs, transform=edge, va="center", fontsize=7.5, color="#555555"
            )
    axes.set_yticks(-np.arange(len(labels)), list(map(style.literal, labels.values())))
    axes.set(xscale="log", xlim=(None, 2.9), axisbelow=True)
    axes.grid(False, axis="y")


def _groups(results: Results) -> dict[str, Table]:
    pairs = dict.fromkeys(zip(results.table["weighting"], results.table["k"], strict=True))
    return {
        f"{_WEIGHTINGS.get(name, name)}, k = {k:.0f}": select(results.table, weighting=name, k=k)
        for name, k in pairs
    }
