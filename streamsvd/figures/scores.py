"""The figure of scores: the first components against each other, and the outlying rows."""

from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from streamsvd.figures import style
from streamsvd.figures.score_survey import SAMPLE, ScoreFile, Survey
from streamsvd.runtime.workers import Progress

BINS = 300
NAMED = 5
LEAST_TICKS, MOST_DECADES = 3, 6
# What stands for the logarithm of zero, such as the T² of a document of unknown words.
LOG_OF_ZERO = -300
# Logarithms that are closer than this differ only by rounding.
LEAST_LOG_RANGE = 1e-9
# The axes reach this far past the quantiles that leave out so small a share at each end. A few wild
# rows would otherwise squeeze all the others into a corner.
TAIL, REACH = 0.002, 0.35
PLAIN, OTHER = "#0072B2", "#BBBBBB"
# Okabe and Ito's colours, and then Tol's.
PALETTE = """#D55E00 #0072B2 #009E73 #E69F00 #CC79A7 #56B4E9 #000000 #999933 #882255 #332288
    #44AA99 #661100"""


class _Panel(NamedTuple):
    """Two measures, as places in `ScoreFile.measures`. None stands for the row's number."""

    across: int | None
    up: int
    is_log: bool = False

    def points(self, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        across = numbers if self.across is None else values[:, self.across]
        points = np.column_stack([across, values[:, self.up]])
        return np.log10(np.maximum(points, 10.0**LOG_OF_ZERO)) if self.is_log else points


class _Colouring:
    def __init__(self, survey: Survey, file: ScoreFile) -> None:
        name = file.colour and file.shown(file.colour)
        self._survey, self._name = survey, name
        self._categories = [file.shown(it) or "(empty)" for it in survey.categories or ()]
        self._scale = None
        count = len(survey.categories or ())
        self._palette = to_rgba_array([*PALETTE.split()[:count], OTHER if name else PLAIN])
        if name and survey.categories is None:
            numbers = survey.colours(survey.sample["colour"])
            ends = np.nanquantile(numbers[np.isfinite(numbers)], [0.01, 0.99])
            self._scale = ScalarMappable(Normalize(*ends), "viridis")
            self._scale.set_cmap(self._scale.get_cmap().with_extremes(bad=OTHER))

    def of(self, column: Any, count: int) -> np.ndarray:
        """Red, green and blue for each row."""
        if column is None:
            return np.broadcast_to(self._palette[0, :3], (count, 3))
        values = self._survey.colours(column)
        return np.asarray(self._scale.to_rgba(values) if self._scale else self._palette[values])[
            :, :3
        ]

    def of_table(self, table: Any) -> np.ndarray:
        return self.of(table["colour"] if self._name else None, len(table))

    def explain(self, figure: Figure) -> None:
        if self._name is None:
            return
        if self._scale:
            figure.colorbar(
                self._scale, ax=figure.axes, label=style.label(self._name), aspect=30, pad=0.01
            )
            return
        names = self._categories + ["others"] * self._survey.has_others
        marks = [
            Line2D([], [], marker="o", linestyle="", color=it) for it in self._palette[: len(names)]
        ]
        labels = list(map(style.label, names))
        figure.legend(marks, labels, title=style.label(self._name), loc="outside right center")


def plot_scores(path: Path, colour: str | None, stem: Path, progress: Progress) -> list[Path]:
    with matplotlib.rc_context(style.SETTINGS):
        return style.save(draw(ScoreFile(path, colour), progress), stem)


def draw(file: ScoreFile, progress: Progress) -> Figure:
    survey = Survey(file, progress)
    colouring = _Colouring(survey, file)
    panels = _panels(file, survey)
    limits = [_limits(panel, survey) for panel in panels]

    figure = Figure(
        (4.1 * len(panels) + 1.1, 4.2), layout=ConstrainedLayoutEngine(wspace=0.06, h_pad=0.08)
    )
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    if survey.count > SAMPLE:
        images = _densities(file, colouring, panels, limits, progress)
        for axes, image, bounds in zip(grid, images, limits, strict=True):
            axes.imshow(image, origin="lower", extent=bounds.T.ravel(), aspect="auto", zorder=2)

    outliers = _outliers(file, survey)
    beyond = False
    for axes, panel, bounds in zip(grid, panels, limits, strict=True):
        if survey.count <= SAMPLE:
            _scatter(axes, panel, survey, colouring)
        beyond |= _mark_extremes(axes, panel, bounds, survey, colouring)
        _label_axes(axes, panel, bounds, file)
        _name_rows(axes, panel, bounds, survey, outliers)

    colouring.explain(figure)
    figure.suptitle(_title(file, survey, beyond), fontsize=10)
    return figure


def _panels(file: ScoreFile, survey: Survey) -> list[_Panel]:
    panels = [_Panel(0, up) for up in range(1, file.components)] or [_Panel(None, 0)]
    if file.has_residuals:
        residual, t_squared = file.components, file.components + 1
        values = survey.values(survey.sample)
        if np.median(values[:, residual]) > 1e-9 * np.abs(values[:, 0]).max():  # not only rounding
            panels.append(_Panel(t_squared, residual, is_log=True))
    return panels


def _points(panel: _Panel, survey: Survey, table: Any) -> np.ndarray:
    return panel.points(survey.values(table), table["place"].to_numpy())


def _limits(panel: _Panel, survey: Survey) -> np.ndarray:
    """The low corner, and the high one."""
    sample, extremes = (_points(panel, survey, it) for it in (survey.sample, survey.extremes))
    everything = np.vstack([sample, extremes])
    if panel.is_log:  # Zeros are marked on the edge, and do not stretch the axis.
        least = everything.min(axis=0, initial=np.inf, where=everything > LOG_OF_ZERO)
        least[np.isinf(least)] = 0.0
        sample, everything = np.maximum(sample, least), np.maximum(everything, least)
    low, high = np.quantile(sample, [TAIL, 1 - TAIL], axis=0)
    reach = REACH * (high - low)
    low = np.maximum(low - reach, everything.min(axis=0))
    high = np.minimum(high + (np.inf if panel.is_log else reach), everything.max(axis=0))
    low = np.maximum(low, high - 8) if panel.is_log else low
    margin = np.where(high - low > LEAST_LOG_RANGE * panel.is_log, 0.04 * (high - low), 1.0)
    return np.array([low - margin, high + margin])


def _scatter(axes: Axes, panel: _Panel, survey: Survey, colouring: _Colouring) -> None:
    """In random order, so that no colour hides the others."""
    table = survey.sample.sort_by("draw")
    size = float(np.clip(1200 / np.sqrt(len(table)) / 2, 2, 22))
    opacity = 0.85 if len(table) < 2000 else 0.5
    look: dict[str, Any] = {"alpha": opacity, "linewidths": 0, "rasterized": True, "zorder": 2}
    x, y = _points(panel, survey, table).T
    axes.scatter(x, y, s=size, c=colouring.of_table(table), **look)


def _densities(
    file: ScoreFile,
    colouring: _Colouring,
    panels: list[_Panel],
    limits: list[np.ndarray],
    progress: Progress,
) -> list[np.ndarray]:
    """A second pass. Each cell has its rows' mean colour, and the log of their count as opacity."""
    sums = np.zeros((len(panels), 4, BINS * BINS))
    for values, column, _, numbers in file.blocks(progress):
        colours = colouring.of(column, len(values))
        for total, panel, (low, high) in zip(sums, panels, limits, strict=True):
            cells = np.floor((panel.points(values, numbers) - low) / (high - low) * BINS)
            inside = ((cells >= 0) & (cells < BINS)).all(axis=1)
            places = (cells[inside] @ (1, BINS)).astype(np.int64)
            for channel, weights in enumerate([*colours[inside].T, None]):
                total[channel] += np.bincount(places, weights, BINS * BINS)

    images = []
    for *channels, counts in sums:
        darkness = np.log1p(counts) / np.log1p(max(counts.max(), 1))
        opacity = np.where(counts > 0, 0.12 + 0.88 * darkness, 0.0)
        image = np.column_stack([*(np.array(channels) / np.maximum(counts, 1)), opacity])
        images.append(image.clip(0, 1).reshape(BINS, BINS, 4))
    return images


def _mark_extremes(
    axes: Axes, panel: _Panel, limits: np.ndarray, survey: Survey, colouring: _Colouring
) -> bool:
    """Rows beyond the axes become diamonds on the edge. Says whether there are any."""
    points = _points(panel, survey, survey.extremes)
    on_edge = np.clip(points, *limits)
    beyond = (points <= LOG_OF_ZERO if panel.is_log else on_edge != points).any(axis=1)
    colours = colouring.of_table(survey.extremes)[beyond]
    axes.scatter(
        on_edge[beyond, 0],
        on_edge[beyond, 1],
        s=12,
        c=colours,
        marker="D",
        linewidths=0,
        clip_on=False,
        zorder=3,
    )
    return bool(beyond.any())


def _outliers(file: ScoreFile, survey: Survey) -> Any:
    """The rows that are furthest out: by residual and T² in turn, or else by their scores."""
    values, usual = survey.values(survey.extremes), survey.values(survey.sample)
    if file.has_residuals:
        sizes = (
            values[:, -2:]
            if len(_panels(file, survey)) > max(file.components - 1, 1)
            else values[:, -1:]
        )
    else:
        distances = (values - usual.mean(axis=0)) / (usual.std(axis=0) + 1e-300)
        sizes = np.square(distances).sum(axis=1, keepdims=True)
    ranked = dict.fromkeys(np.argsort(-sizes, axis=0)[:NAMED].ravel().tolist())
    return survey.extremes.take(list(ranked)[:NAMED])


def _name_rows(axes: Axes, panel: _Panel, limits: np.ndarray, survey: Survey, rows: Any) -> None:
    """Each name stands toward the middle of the panel, and below any that it would cover."""
    points = np.clip(_points(panel, survey, rows), *limits)
    shares = (points - limits[0]) / (limits[1] - limits[0])
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=34,
        facecolors="none",
        edgecolors="black",
        linewidths=0.7,
        clip_on=False,
        zorder=4,
    )
    taken: list[tuple[float, float]] = []
    for row, point, (x, y) in zip(rows.to_pylist(), points, shares, strict=True):
        side = -1 if x > 0.5 else 1
        step = -0.05 if y > 0.5 else 0.05
        middle, y = x + 0.16 * side, y + step
        while any(
            abs(middle - other) < 0.26 and abs(y - height) < 0.045 for other, height in taken
        ):
            y += step
        taken.append((middle, y))
        axes.annotate(
            style.label(survey.name_of(row)),
            point,
            (x + 0.04 * side, y),
            textcoords="axes fraction",
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=7.5,
            annotation_clip=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8},
            arrowprops={
                "arrowstyle": "-",
                "linewidth": 0.5,
                "shrinkA": 0,
                "shrinkB": 3,
                "relpos": (side < 0, 0.5),
            },
            zorder=5,
        )


def _label_axes(axes: Axes, panel: _Panel, limits: np.ndarray, file: ScoreFile) -> None:
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1], axisbelow=True)
    if not panel.is_log:
        axes.set(xlabel=_component(panel.across, file), ylabel=_component(panel.up, file))
        return
    axes.set(xlabel="T²: how far out along the components", ylabel="Residual: how far from them")
    for axis, (low, high) in zip((axes.xaxis, axes.yaxis), limits.T, strict=True):
        ticks = _round_numbers(low, high)
        axis.set_ticks(
            np.log10(ticks), [f"{tick:.{12 if high - low < 1 else 6}g}" for tick in ticks]
        )


def _round_numbers(low: float, high: float) -> np.ndarray:
    """Return ticks from 10^low to 10^high, which are evenly spaced if that range is narrow."""
    steps = [1] if high - low > 2.5 else [1, 2, 5]
    ticks = np.outer(10 ** np.arange(np.floor(low), high), steps).ravel()
    ticks = ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]
    if high - low > 2.5:
        return ticks[:: 1 + (len(ticks) > MOST_DECADES)]
    if len(ticks) >= LEAST_TICKS:
        return ticks
    even = MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=LEAST_TICKS)
    ticks = np.asarray(even.tick_values(10**low, 10**high))
    return ticks[(ticks >= 10**low) & (ticks <= 10**high)]


def _component(place: int | None, file: ScoreFile) -> str:
    if place is None:
        return "Row"
    share = (file.facts.get("shares") or [None] * (place + 1))[place]
    return f"Component {place + 1}" + ("" if share is None else f" ({share:.1%} of the variance)")


def _title(file: ScoreFile, survey: Survey, beyond: bool) -> str:
    name = style.label(file.facts.get("name", file.path.name), 60)
    name += " (synthetic data)" * file.facts.get("synthetic", False)
    notes = ["The most outlying are named"]
    notes += ["Darker cells hold more rows"] * (survey.count > SAMPLE)
    notes += ["Marks on an edge lie beyond it"] * beyond
    return f"{name}, {survey.count:,} rows. {'. '.join(notes)}"
