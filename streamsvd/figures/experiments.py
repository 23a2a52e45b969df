"""The figures of a results folder, drawn from its tables alone."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamsvd.experiment.tables import (
    SPARSE_STEM,
    STUDIES,
    Results,
    medians,
    read_results,
    select,
    tables_in,
)
from streamsvd.figures import style, summaries
from streamsvd.runtime.errors import InputError

Panel = Callable[[Axes, Results, dict[str, style.Look]], None]


def result_folders(path: Path) -> list[Path]:
    """The folders at or under `path` that have tables. A table stands for its folder."""
    top = path.parent if path.is_file() else path
    below = [] if path.is_file() else sorted({table.parent for table in top.rglob("*.csv")})
    folders = [folder for folder in dict.fromkeys([top, *below]) if tables_in(folder)]
    if not folders:
        raise InputError(
            f"There are no results at {path}. Make some with `streamsvd run --k 7 --d 8` or "
            "`streamsvd reproduce`."
        )
    return folders


def plot(folder: Path, tables: Sequence[Path] | None = None) -> list[Path]:
    """Draw the figures of some tables, by default all in the folder. Returns the files written."""
    everything = [read_results(path) for path in tables or tables_in(folder)]
    with matplotlib.rc_context(style.SETTINGS):
        return [
            path
            for name, figure in _figures(everything)
            for path in style.save(figure, folder / name)
        ]


def _figures(everything: list[Results]) -> Iterator[tuple[str, Figure]]:
    settings = [results for results in everything if results.path.stem not in STUDIES]
    papers = {"error": _error, "time": _time, "log-time": _log_time}
    for results in settings:
        for name, panel in papers.items():
            yield f"{results.path.stem}-{name}", _sheet([(panel, results)], 1)
    if settings:
        yield (
            "sheet",
            _sheet([(panel, results) for results in settings for panel in papers.values()], 3),
        )
        yield "summary", summaries.final_errors(settings)
        others = {
            "equal-memory": _by_memory,
            "floor-error": _floor_error,
            "rows-stored": _rows_stored,
            "distortion": _distortion,
        }
        for name, panel in others.items():
            if panel is not _floor_error or any(
                np.isfinite(r.table["floor_rows"]).any() for r in settings
            ):
                yield (
                    name,
                    _sheet([(panel, results) for results in settings], min(2, len(settings))),
                )
    for results in everything:
        if results.path.stem in STUDIES:
            draw = summaries.sparse if results.path.stem == SPARSE_STEM else summaries.original
            yield results.path.stem, draw(results)


def _sheet(panels: list[tuple[Panel, Results]], columns: int) -> Figure:
    methods = {
        name: facts for _, results in panels for name, facts in results.facts["methods"].items()
    }
    if panels[0][0] is _floor_error:
        trees = {
            name
            for _, r in panels
            for name in r.table["method"][np.isfinite(r.table["floor_rows"])]
        }
        methods = {name: facts for name, facts in methods.items() if name in trees}
    looks = style.looks(methods)
    data_sets = dict.fromkeys(style.data_label(results.facts["data"]) for _, results in panels)
    spread = style.spread_label(panels[0][1].table["repeat"])
    title = spread if len(data_sets) > 1 else f"{next(iter(data_sets))}\n{spread}"
    figure, grid = style.grid(-(-len(panels) // columns), columns, title, looks.values())
    for axes, (panel, results) in zip(grid.flat, panels, strict=False):
        settings = results.facts["settings"]
        heading = f"k = {settings['k']}, d = {settings['d']}"
        heading += (
            "" if panel in (_distortion, _by_memory) else f", leaves of {settings['leaf_size']:,}"
        )
        axes.set_title(
            f"{style.data_label(results.facts['data'])}\n" * (len(data_sets) > 1) + heading
        )
        panel(
            axes, results, {name: looks[name] for name in results.facts["methods"] if name in looks}
        )
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    return figure


def _by_floor(
    axes: Axes, results: Results, looks: dict[str, style.Look], column: str, label: str
) -> None:
    for name, look in looks.items():
        table = select(results.table, method=name)
        style.curve(axes, np.unique(table["rows_seen"]), medians(table, column, "rows_seen"), look)
    axes.set(xscale="log", xlabel="Rows seen (one point a floor)", ylabel=label)


def _error(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    _by_floor(axes, results, looks, "error", "Error")
    style.error_scale(axes)


def _time(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    _by_floor(axes, results, looks, "seconds", "Time (s)")


def _log_time(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    _by_floor(axes, results, looks, "seconds", "Time (s), log scale")
    axes.set_yscale("log")


def _rows_stored(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    if "new-streaming" in looks:  # It stores the same rows as "calibrated", which would hide it.
        looks = {**looks, "new-streaming": {**looks["new-streaming"], "linewidth": 4}}
    _by_floor(axes, results, looks, "rows_stored", "Rows stored")
    if "cohen-peng-offline" in looks:  # It stores every row, which would flatten the others.
        rest = results.table["rows_stored"][results.table["method"] != "cohen-peng-offline"]
        axes.set_ylim(top=1.3 * rest.max() if len(rest) else None)
    axes.set_ylim(bottom=0)


def _floor_error(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    for name, look in looks.items():
        table = select(results.table, method=name)
        style.curve(axes, np.unique(table["floor"]), medians(table, "floor_error", "floor"), look)
    axes.set(xlabel="Floor", ylabel="Error of all the floor's nodes\non the whole data")
    axes.locator_params(axis="x", integer=True)
    style.error_scale(axes)


def _by_size(axes: Axes, results: Results, looks: dict[str, style.Look], x: str, y: str) -> None:
    whole = select(results.table, rows_seen=results.table["rows_seen"].max())
    if results.other_sizes:
        whole = {name: np.append(whole[name], results.other_sizes[name]) for name in whole}
    for name, look in looks.items():
        table = select(whole, method=name)
        style.curve(axes, medians(table, x, "leaf_size")[1], medians(table, y, "leaf_size"), look)
    axes.set(xscale="log", xlabel=f"{x.replace('_', ' ').capitalize()} for the whole stream")
    axes.set_ylabel(y.capitalize())
    style.error_scale(axes)


def _distortion(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    _by_size(axes, results, looks, "rows_returned", "distortion")


def _by_memory(axes: Axes, results: Results, looks: dict[str, style.Look]) -> None:
    _by_size(axes, results, looks, "rows_stored", "error")
