"""The figures that compare methods overall.

One shows each experiment's final errors. The others show the sparse study, in which coresets of
several sizes are chosen from sparse rows, and the original-columns study, which compares methods
that choose rows with and without a projection.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamsvd.experiment.intervals import median_interval
from streamsvd.experiment.tables import (
    MethodInfo,
    Results,
    ResultTable,
    grouped_medians,
    select,
    select_whole_stream,
)
from streamsvd.figures import style

_WEIGHTING_LABELS = {"counts": "counts", "log": "log counts", "tfidf": "tf-idf"}
# The columns of the sparse study that get a panel, and the label of each one's y axis.
_SPARSE_STUDY_PANELS = {
    "missed_variance": "Missed variance",
    "error": "The paper's error",
    "seconds": "Seconds",
    "rows_stored": "Rows stored",
}
# The methods of the original-columns study that select rows without a projection.
_UNPROJECTED_METHOD_NAMES = ("plain-uniform", "sparse-calibrated", "aimed-one-pass", "aimed")
PROJECTED_BAR_COLOUR = "#D55E00"
UNPROJECTED_BAR_COLOUR = "#0072B2"
RANDOM_VECTORS_BAR_COLOUR = "#777777"


def draw_final_errors(experiments: Sequence[Results]) -> Figure:
    """Draw each method's error on the whole stream, as a cluster of points for each experiment."""
    methods: dict[str, MethodInfo] = {}
    for results in experiments:
        methods |= results.metadata.methods
    styles = style.line_styles(methods)
    figure = Figure((7.6 if len(styles) <= 9 else 8.8, 4.0), layout="constrained")
    axes = figure.subplots()
    tick_labels = []
    for position, results in enumerate(experiments):
        final = select_whole_stream(results.table)
        for index, (name, line_style) in enumerate(styles.items()):
            low, median, high = median_interval(select(final, method=name)["error"])
            x = position + 0.7 * (index - (len(styles) - 1) / 2) / len(styles)
            axes.vlines(x, low, high, line_style["color"], linewidth=1.6)
            point_style = line_style.copy()
            point_style["linestyle"] = ""
            point_style["markersize"] *= 1.7
            if position > 0:  # Each method appears only once in the legend.
                point_style["label"] = ""
            axes.plot([x], [median], **point_style)
        settings = results.experiment
        m = settings.leaf_size
        size = f"up to {m:,} rows" if settings.equal_size else f"leaves of {m:,}"
        tick_labels.append(f"k = {settings.k}, d = {settings.d}\n{size}")
    axes.set_xticks(range(len(tick_labels)), tick_labels)
    axes.set_ylabel("Error on the whole stream (lower is better)")
    axes.grid(False, axis="x")
    style.set_error_scale(axes)
    first = experiments[0]
    axes.set_title(
        f"{style.data_caption(first.metadata.data)}. {style.repeats_caption(first.table['repeat'])}"
    )
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def draw_sparse_study(results: Results) -> Figure:
    """Draw quality and cost against coreset size, with a row of panels for each weighting and k."""
    data = results.metadata.data
    styles = style.line_styles(results.metadata.methods)
    groups = _group_by_weighting_and_rank(results)
    # A table in format version 1 has only the error, so the panels of empty columns are omitted.
    panels = {
        column: label
        for column, label in _SPARSE_STUDY_PANELS.items()
        if column == "error" or np.isfinite(results.table[column]).any()
    }
    repeats = style.repeats_caption(results.table["repeat"])
    title = f"{style.data_caption(data)}, in all {data.columns:,} columns\n{repeats}"
    figure, grid = style.create_panel_grid(len(groups), len(panels), title, styles.values())
    for row_of_axes, (heading, table) in zip(grid, groups.items(), strict=True):
        sizes = np.unique(table["size"])
        for axes, (column, label) in zip(row_of_axes, panels.items(), strict=True):
            for name, line_style in styles.items():
                band = grouped_medians(select(table, method=name), column, "size")
                style.plot_median_band(axes, sizes, band, line_style)
            axes.set(title=heading, xscale="log", xlabel="Rows in the coreset", ylabel=label)
            axes.set_xticks(sizes, [f"{size:,.0f}" for size in sizes])
            style.set_error_scale(axes)
    return figure


def draw_original_columns_study(results: Results) -> Figure:
    """Draw a bar chart of each method's missed variance, for each weighting and k."""
    data = results.metadata.data
    labels = {name: method.label for name, method in results.metadata.methods.items()}
    groups = _group_by_weighting_and_rank(results)
    columns = min(2, len(groups))
    rows = math.ceil(len(groups) / columns)
    figure = Figure((10.6, 0.9 + 2.9 * rows), layout="constrained")
    figure.suptitle(
        f"Missed variance in all {data.columns:,} columns. {style.data_caption(data)}\n"
        f"{style.repeats_caption(results.table['repeat'])}",
        fontsize=10,
    )
    grid = figure.subplots(rows, columns, squeeze=False, sharey=True)
    for axes, (heading, table) in zip(grid.flat, groups.items(), strict=False):
        axes.set_title(f"{heading}, up to {table['size'][0]:,.0f} rows")
        _draw_bars(axes, table, labels)
    for axes in grid.flat[len(groups) :]:
        axes.set_visible(False)
    # The bars are in order: projected methods, unprojected methods, and last the random vectors.
    bars = grid.flat[0].patches
    legend_labels = ["Chosen in the d projected columns", "Chosen from the original rows"]
    figure.legend([bars[0], bars[-2]], legend_labels, loc="outside lower center", ncols=2)
    return figure


def _draw_bars(axes: Axes, table: ResultTable, labels: dict[str, str]) -> None:
    """Draw a horizontal bar for each method in `labels`, with its costs in the right margin."""
    for index, name in enumerate(labels):
        repeats = select(table, method=name)
        low, median, high = median_interval(repeats["missed_variance"])
        y = -index
        axes.barh(y, median, color=_bar_colour(name))
        axes.hlines(y, low, high, "black", linewidth=1)
        axes.annotate(f"{median:.2g}", (high, y), (3, -3), textcoords="offset points", fontsize=8)
        seconds = np.median(repeats["seconds"])
        if not np.isnan(seconds):
            costs = f"{seconds:.2g} s, {np.median(repeats['rows_stored']):,.0f} stored"
            margin = axes.get_yaxis_transform()  # x is a fraction of the axes, and y is in data.
            axes.text(1.03, y, costs, transform=margin, va="center", fontsize=7.5, color="#555555")
    axes.set_yticks(-np.arange(len(labels)), list(map(style.escape_mathtext, labels.values())))
    axes.set(xscale="log", xlim=(None, 2.9), axisbelow=True)
    axes.grid(False, axis="y")


def _bar_colour(method: str) -> str:
    if method == "random-vectors":
        return RANDOM_VECTORS_BAR_COLOUR
    if method in _UNPROJECTED_METHOD_NAMES:
        return UNPROJECTED_BAR_COLOUR
    return PROJECTED_BAR_COLOUR


def _group_by_weighting_and_rank(results: Results) -> dict[str, ResultTable]:
    """Split a study's table by weighting and k. The keys are headings, such as "tf-idf, k = 7"."""
    table = results.table
    groups = {}
    for weighting, k in dict.fromkeys(zip(table["weighting"], table["k"], strict=True)):
        heading = f"{_WEIGHTING_LABELS.get(weighting, weighting)}, k = {k:.0f}"
        groups[heading] = select(table, weighting=weighting, k=k)
    return groups
