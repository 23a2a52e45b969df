"""Draw the figures of a results folder, using only its tables and their JSON files.

A *panel* is one plot of one experiment, with a line for each method. A *sheet* is a figure with a
grid of panels. A *floor* is a level of the merge-and-reduce tree, and each floor has a checkpoint
in the stream. `docs/experiments.md` lists the figures.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamsvd.experiment.tables import (
    SPARSE_STUDY_STEM,
    MethodInfo,
    Results,
    find_result_tables,
    grouped_medians,
    read_results,
    select,
    select_whole_stream,
)
from streamsvd.figures import comparisons, style
from streamsvd.figures.style import LineStyle
from streamsvd.runtime.errors import InputError

# A function that draws one panel. It takes the line style of each method to draw, by name.
PanelDrawer = Callable[[Axes, Results, dict[str, LineStyle]], None]


def result_folders(path: Path) -> list[Path]:
    """Return the folders at or under `path` that have result tables, or raise if there are none.

    If `path` is a file, only the folder that contains it is considered.
    """
    if path.is_file():
        candidates = [path.parent]
    else:
        candidates = [path, *sorted({table.parent for table in path.rglob("*.csv")})]
    folders = [folder for folder in dict.fromkeys(candidates) if find_result_tables(folder)]
    if not folders:
        raise InputError(
            f"There are no results at {path}. Make some with `streamsvd run --k 7 --d 8` or "
            "`streamsvd reproduce`."
        )
    return folders


def plot(folder: Path, tables: Sequence[Path] | None = None) -> list[Path]:
    """Save the figures of some tables (by default all in `folder`) there, and return the paths."""
    all_results = [read_results(path) for path in tables or find_result_tables(folder)]
    written = []
    with matplotlib.rc_context(style.RC_PARAMS):
        for name, figure in _draw_figures(all_results):
            written += style.save(figure, folder / name)
    return written


def _draw_figures(all_results: list[Results]) -> Iterator[tuple[str, Figure]]:
    """Yield (file stem, figure) for each figure of the experiments, and then of the studies."""
    experiments = [results for results in all_results if not results.is_study]
    if experiments:
        yield from _draw_experiment_figures(experiments)
    for results in all_results:
        if results.path.stem == SPARSE_STUDY_STEM:
            yield results.path.stem, comparisons.draw_sparse_study(results)
        elif results.is_study:
            yield results.path.stem, comparisons.draw_original_columns_study(results)


def _draw_experiment_figures(experiments: list[Results]) -> Iterator[tuple[str, Figure]]:
    """Yield the paper's three panels, singly and on one sheet, and then the other figures."""
    paper_panels = {"error": _draw_error, "time": _draw_time, "log-time": _draw_log_time}
    for results in experiments:
        for name, draw in paper_panels.items():
            yield f"{results.path.stem}-{name}", _draw_sheet([(draw, results)], columns=1)
    panels = [(draw, results) for results in experiments for draw in paper_panels.values()]
    yield "sheet", _draw_sheet(panels, columns=3)
    yield "summary", comparisons.draw_final_errors(experiments)

    other_panels = {
        "equal-memory": _draw_error_by_memory,
        "floor-error": _draw_floor_error,
        "rows-stored": _draw_rows_stored,
        "distortion": _draw_distortion,
    }
    if not any(_tree_methods(results) for results in experiments):
        del other_panels["floor-error"]
    for name, draw in other_panels.items():
        panels = [(draw, results) for results in experiments]
        yield name, _draw_sheet(panels, columns=min(2, len(experiments)))


def _tree_methods(results: Results) -> set[str]:
    """Return the names of the methods that ran in a tree. Only they have the `floor_*` columns."""
    return set(results.table["method"][np.isfinite(results.table["floor_rows"])])


def _draw_sheet(panels: Sequence[tuple[PanelDrawer, Results]], columns: int) -> Figure:
    """Draw panels in a grid, row by row, with one title and one legend for all of them."""
    first_draw, first_results = panels[0]
    methods: dict[str, MethodInfo] = {}
    for _, results in panels:
        methods |= results.metadata.methods
    if first_draw is _draw_floor_error:
        trees = {name for _, results in panels for name in _tree_methods(results)}
        methods = {name: method for name, method in methods.items() if name in trees}
    styles = style.line_styles(methods)

    # The data is named in the title if all the panels share it, and otherwise above each panel.
    captions = [style.data_caption(results.metadata.data) for _, results in panels]
    has_one_data_set = len(set(captions)) == 1
    title = style.repeats_caption(first_results.table["repeat"])
    if has_one_data_set:
        title = f"{captions[0]}\n{title}"
    rows = math.ceil(len(panels) / columns)
    figure, grid = style.create_panel_grid(rows, columns, title, styles.values())

    for axes, (draw, results), caption in zip(grid.flat, panels, captions, strict=False):
        settings = results.experiment
        heading = f"k = {settings.k}, d = {settings.d}"
        if draw not in (_draw_distortion, _draw_error_by_memory):  # These vary the leaf size.
            heading += f", leaves of {settings.leaf_size:,}"
        axes.set_title(heading if has_one_data_set else f"{caption}\n{heading}")
        panel_styles = {name: styles[name] for name in results.metadata.methods if name in styles}
        draw(axes, results, panel_styles)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    return figure


def _plot_against_rows_seen(
    axes: Axes, results: Results, styles: dict[str, LineStyle], column: str, label: str
) -> None:
    """Plot each method's median of `column` at every checkpoint. `label` names the y axis."""
    for name, line_style in styles.items():
        table = select(results.table, method=name)
        band = grouped_medians(table, column, "rows_seen")
        style.plot_median_band(axes, np.unique(table["rows_seen"]), band, line_style)
    axes.set(xscale="log", xlabel="Rows seen (one point a floor)", ylabel=label)


def _draw_error(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    _plot_against_rows_seen(axes, results, styles, "error", "Error")
    style.set_error_scale(axes)


def _draw_time(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    _plot_against_rows_seen(axes, results, styles, "seconds", "Time (s)")


def _draw_log_time(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    _plot_against_rows_seen(axes, results, styles, "seconds", "Time (s), log scale")
    axes.set_yscale("log")


def _draw_rows_stored(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    if "new-streaming" in styles:
        # "calibrated" stores the same rows, so its line would hide this one at the usual width.
        thick = styles["new-streaming"].copy()
        thick["linewidth"] = 4
        styles = {**styles, "new-streaming": thick}
    _plot_against_rows_seen(axes, results, styles, "rows_stored", "Rows stored")
    if "cohen-peng-offline" in styles:
        # This method stores every row, so the axis is fitted to the other methods.
        others = results.table["rows_stored"][results.table["method"] != "cohen-peng-offline"]
        axes.set_ylim(top=1.3 * others.max() if len(others) else None)
    axes.set_ylim(bottom=0)


def _draw_floor_error(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    """Plot, for each floor, the error of the union of its nodes as a coreset of all the data."""
    for name, line_style in styles.items():
        table = select(results.table, method=name)
        band = grouped_medians(table, "floor_error", "floor")
        style.plot_median_band(axes, np.unique(table["floor"]), band, line_style)
    axes.set(xlabel="Floor", ylabel="Error of all the floor's nodes\non the whole data")
    axes.locator_params(axis="x", integer=True)
    style.set_error_scale(axes)


def _plot_across_leaf_sizes(
    axes: Axes, results: Results, styles: dict[str, LineStyle], x_column: str, y_column: str
) -> None:
    """Plot the medians of two columns at the end of the stream, with a point for each leaf size."""
    final = select_whole_stream(results.table)
    if results.other_sizes:
        final = {name: np.append(final[name], results.other_sizes[name]) for name in final}
    for name, line_style in styles.items():
        table = select(final, method=name)
        _, x_medians, _ = grouped_medians(table, x_column, "leaf_size")
        band = grouped_medians(table, y_column, "leaf_size")
        style.plot_median_band(axes, x_medians, band, line_style)
    axes.set(xscale="log", xlabel=f"{x_column.replace('_', ' ').capitalize()} for the whole stream")
    axes.set_ylabel(y_column.capitalize())
    style.set_error_scale(axes)


def _draw_distortion(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    _plot_across_leaf_sizes(axes, results, styles, "rows_returned", "distortion")


def _draw_error_by_memory(axes: Axes, results: Results, styles: dict[str, LineStyle]) -> None:
    _plot_across_leaf_sizes(axes, results, styles, "rows_stored", "error")
