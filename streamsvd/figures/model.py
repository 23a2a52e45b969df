"""Draw a model: its singular values (a scree plot), its explained variance, and its loadings.

A *loading* is the entry of one column in one component, or right singular vector. A model of a few
dense columns gets a heat map and an arrow plot of all its loadings. Other models get a bar chart
of the largest loadings in each component.
"""

import math
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from streamsvd.decomposition.model import Model
from streamsvd.figures import style
from streamsvd.runtime.formatting import format_percent

# Loadings are drawn for at most this many components.
MAX_DRAWN_COMPONENTS = 16
# A dense model of at most this many columns has all its loadings drawn.
MAX_HEAT_MAP_COLUMNS = 30
BAR_CHARTS_PER_ROW = 4
BARS_PER_COMPONENT = 8
# Longer column names are truncated to this many characters.
MAX_COLUMN_LABEL_LENGTH = 20
SPECTRUM_HEIGHT_INCHES = 2.3
# The colour of lines, arrows and positive loadings.
MAIN_COLOUR = "#0072B2"
NEGATIVE_COLOUR = "#D55E00"


def plot_model(model: Model, stem: Path) -> list[Path]:
    """Save a model's figure as `stem` plus .png and .pdf, and return the two paths."""
    with matplotlib.rc_context(style.RC_PARAMS):
        return style.save(draw(model), stem)


def draw(model: Model) -> Figure:
    """Return a model's figure, with the spectrum above and the leading loadings below."""
    nonzero_values = int(np.count_nonzero(model.values))
    components = max(1, min(nonzero_values, MAX_DRAWN_COMPONENTS))
    if model.vectors.shape[1] <= MAX_HEAT_MAP_COLUMNS and not model.notes.get("sparse"):
        return _draw_with_all_loadings(model, components)
    return _draw_with_top_loadings(model, components)


def _draw_with_top_loadings(model: Model, components: int) -> Figure:
    """Draw the figure with a bar chart of the largest loadings in each of the first components."""
    columns = min(components, BAR_CHARTS_PER_ROW)
    rows = math.ceil(components / columns)
    bars = min(BARS_PER_COMPONENT, model.vectors.shape[1])
    figure, bottom = _start_figure(model, components, 9, rows * (0.6 + 0.165 * bars))
    grid = bottom.subplots(rows, columns, squeeze=False)
    for component, axes in enumerate(grid.flat):
        if component < components:
            _draw_loading_bars(axes, model, component)
        else:
            axes.set_visible(False)
    return figure


def _draw_with_all_loadings(model: Model, components: int) -> Figure:
    """Draw the figure with a heat map of the loadings, and arrows for the first two components."""
    column_names = model.columns or [""] * model.vectors.shape[1]
    names = [
        style.safe_label(name or f"#{j + 1}", MAX_COLUMN_LABEL_LENGTH)
        for j, name in enumerate(column_names)
    ]
    width = max(9, 5.5 + 0.45 * components)
    figure, bottom = _start_figure(model, components, width, max(3.6, 0.8 + 0.22 * len(names)))
    width_ratios = [max(1, components / 7), 1] if components > 1 else [1]
    panels = bottom.subplots(1, len(width_ratios), squeeze=False, width_ratios=width_ratios)[0]
    _draw_loading_heat_map(panels[0], model, components, names)
    if components > 1:
        _draw_loading_arrows(panels[1], model, names)
    return figure


def _start_figure(
    model: Model, components: int, width: float, loadings_height: float
) -> tuple[Figure, SubFigure]:
    """Return a figure that has its title and spectrum, and the empty subfigure for the loadings.

    The sizes are in inches.
    """
    heights = [SPECTRUM_HEIGHT_INCHES, loadings_height]
    figure = Figure((width, sum(heights) + 0.5), layout="constrained")
    figure.suptitle(_title(model, components), fontsize=10)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
    left, right = top.subplots(1, 2)
    _draw_spectrum(left, right, model)
    return figure, bottom


def _draw_loading_heat_map(axes: Axes, model: Model, components: int, names: list[str]) -> None:
    """Draw the loadings as an annotated heat map, with a row for each of the data's columns."""
    vectors = model.vectors[:components]
    axes.imshow(vectors.T, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    for (component, column), loading in np.ndenumerate(vectors):
        # Adding 0.0 turns a negative zero into zero.
        text = f"{round(loading, 2) + 0.0:.2f}".replace("-", "−")
        colour = "white" if abs(loading) > 0.6 else "black"
        axes.text(component, column, text, ha="center", va="center", fontsize=8, color=colour)
    headings = [f"{j + 1}\n{_format_variance_share(model, j)}" for j in range(len(vectors))]
    axes.set_xticks(range(len(vectors)), headings, fontsize=8)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="Loadings", xlabel="Component")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(False)


def _draw_loading_arrows(axes: Axes, model: Model, names: list[str]) -> None:
    """Draw each column as an arrow in the first two components, as in a biplot.

    The names are stacked at the left and right, each with a dotted line to its arrow, so that
    close arrows can still be told apart.
    """
    tips = model.vectors[:2].T
    radius = 1.1 * np.abs(tips).max()
    points_right = tips[:, 0] >= 0
    for side, is_on_side in ((-1, ~points_right), (1, points_right)):
        columns = np.flatnonzero(is_on_side)
        columns = columns[np.argsort(tips[columns, 1])]
        heights = _spread_labels(tips[columns, 1], radius)
        for column, height in zip(columns, heights, strict=True):
            axes.annotate(
                "",
                tips[column],
                (0, 0),
                arrowprops={"arrowstyle": "->", "color": MAIN_COLOUR, "shrinkA": 0, "shrinkB": 0},
            )
            axes.plot(
                [tips[column, 0], side * radius],
                [tips[column, 1], height],
                ":",
                color="grey",
                linewidth=0.6,
            )
            axes.text(
                side * radius * 1.02,
                height,
                names[column],
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=8,
            )
    axes.set(
        xlim=(-1.6 * radius, 1.6 * radius),
        ylim=(-radius, radius),
        aspect="equal",
        xlabel=_axis_label(model, 0),
        ylabel=_axis_label(model, 1),
    )
    axes.set_title("The columns in the first two components")


def _spread_labels(tip_heights: np.ndarray, radius: float) -> np.ndarray:
    """Return label heights near the ascending `tip_heights`, but far enough apart to be read.

    Each label is pushed up clear of the one below it. If the top one is then too close to
    `radius`, which is the top of the axes, they all move down together.
    """
    count = len(tip_heights)
    offsets = min(0.13, 1.9 / max(count, 1)) * radius * np.arange(count)
    heights = np.maximum.accumulate(tip_heights - offsets) + offsets
    return heights - max(heights.max(initial=0.0) - 0.95 * radius, 0.0)


def _axis_label(model: Model, component: int) -> str:
    share = _format_variance_share(model, component)
    in_brackets = f"({share})" if share else ""
    return f"Component {component + 1} {in_brackets}"


def _format_variance_share(model: Model, component: int) -> str:
    """Return a component's explained variance as a percentage, or "" if it is not known."""
    return "" if np.isnan(model.total) else f"{model.shares[component]:.1%}"


def _title(model: Model, components: int) -> str:
    """Return two lines: the data with its preprocessing, and the accuracy of the values."""
    name = style.safe_label(model.notes.get("name", "Model"), 60)
    if model.notes.get("synthetic", False):
        name += " (synthetic data)"
    details = [name, f"{model.rows_seen:,} × {model.vectors.shape[1]:,}"]
    if model.weighting.scheme != "counts":
        details.append(model.weighting.scheme.replace("tfidf", "tf-idf"))
    if model.mean is not None:
        details.append("centred")
    if model.scale is not None:
        details.append("scaled")

    if model.error is not None:
        accuracy = f"is at most about {model.error:.0e}"
    elif model.likely_error is not None:
        accuracy = f"is estimated at up to {format_percent(model.likely_error)}"
    else:
        accuracy = "is not known"
    title = f"{', '.join(details)}\nEach value's relative error {accuracy}"
    if components < len(model.values):
        title += f". Below are the first {components} of {len(model.values)} components"
    return title


def _draw_spectrum(left: Axes, right: Axes, model: Model) -> None:
    """Draw the singular values on the left, and the cumulative explained variance on the right."""
    values = model.values
    numbers = np.arange(1, len(values) + 1)
    marker = "o" if len(values) <= 50 else ""
    left.plot(numbers, values, color=MAIN_COLOUR, marker=marker, markersize=4)
    if values[-1] > 0 and values[0] > 100 * values[-1]:
        left.set_yscale("log")
    else:
        left.set_ylim(bottom=0)
    if np.isnan(model.total):
        right.text(0.5, 0.5, "Not known for these rows", ha="center", transform=right.transAxes)
        right.set_yticks([])
    else:
        right.plot(numbers, np.cumsum(model.shares), color=MAIN_COLOUR, marker=marker, markersize=4)
        explained = model.shares.sum()
        right.set_ylim(0, 1.08 * explained if explained else 1)
        right.yaxis.set_major_formatter(PercentFormatter(1))
    for axes, label in ((left, "Singular value"), (right, "Variance explained, in all")):
        axes.set(xlabel="Component", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_loading_bars(axes: Axes, model: Model, component: int) -> None:
    """Draw a component's loadings of largest magnitude as horizontal bars."""
    names, loadings = zip(*model.top_columns(component, BARS_PER_COMPONENT), strict=True)
    positions = -np.arange(len(names))
    colours = [MAIN_COLOUR if loading > 0 else NEGATIVE_COLOUR for loading in loadings]
    axes.barh(positions, loadings, color=colours)
    axes.set_yticks(positions, [style.safe_label(name, MAX_COLUMN_LABEL_LENGTH) for name in names])
    share = "" if np.isnan(model.total) else f", {model.shares[component]:.2%}"
    axes.set_title(f"{component + 1}: σ = {model.values[component]:.4g}{share}", fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=7)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
