"""The figure of a model: its spectrum, the variance explained, and each component's columns."""

from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from streamsvd.decomposition.model import Model
from streamsvd.figures import style
from streamsvd.runtime.formatting import percent

MOST_COMPONENTS, ACROSS, TOP_COLUMNS, LONGEST_NAME = 16, 4, 8, 20
FEW_COLUMNS = 30
POSITIVE, NEGATIVE = "#0072B2", "#D55E00"


def plot_model(model: Model, stem: Path) -> list[Path]:
    with matplotlib.rc_context(style.SETTINGS):
        return style.save(draw(model), stem)


def draw(model: Model) -> Figure:
    shown = max(1, min(int(np.count_nonzero(model.values)), MOST_COMPONENTS))
    if model.vectors.shape[1] <= FEW_COLUMNS and not model.notes.get("sparse"):
        return _with_loadings(model, shown)

    across, bars = min(shown, ACROSS), min(TOP_COLUMNS, model.vectors.shape[1])
    heights = [2.3, -(-shown // across) * (0.6 + 0.165 * bars)]
    figure = Figure((9, sum(heights) + 0.5), layout="constrained")
    figure.suptitle(_title(model, shown), fontsize=10)
    top, bottom = cast(Any, figure.subfigures(2, height_ratios=heights))
    left, right = top.subplots(1, 2)
    _spectrum(left, right, model)
    grid = bottom.subplots(-(-shown // across), across, squeeze=False)
    for component, axes in enumerate(grid.flat):
        if component < shown:
            _component(axes, model, component)
        else:
            axes.set_visible(False)
    return figure


def _with_loadings(model: Model, shown: int) -> Figure:
    """Every column's entry in every component, as a table and as arrows."""
    vectors = model.vectors[:shown]
    names = [
        style.label(it or f"#{j + 1}", LONGEST_NAME)
        for j, it in enumerate(model.columns or [""] * vectors.shape[1])
    ]
    heights = [2.3, max(3.6, 0.8 + 0.22 * len(names))]
    figure = Figure((max(9, 5.5 + 0.45 * shown), sum(heights) + 0.5), layout="constrained")
    figure.suptitle(_title(model, shown), fontsize=10)
    top, bottom = cast(Any, figure.subfigures(2, height_ratios=heights))
    left, right = top.subplots(1, 2)
    _spectrum(left, right, model)

    panels = bottom.subplots(
        1, min(shown, 2), squeeze=False, width_ratios=[max(1, shown / 7), 1][:shown]
    )[0]
    _loading_table(panels[0], model, vectors, names)
    if shown > 1:
        _loading_arrows(panels[1], model, names)
    return figure


def _loading_table(axes: Axes, model: Model, vectors: np.ndarray, names: list[str]) -> None:
    axes.imshow(vectors.T, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    for (component, column), entry in np.ndenumerate(vectors):
        text = f"{round(entry, 2) + 0.0:.2f}".replace("-", "−")
        colour = "white" if abs(entry) > 0.6 else "black"
        axes.text(component, column, text, ha="center", va="center", fontsize=8, color=colour)
    headings = [f"{j + 1}\n{_share(model, j)}" for j in range(len(vectors))]
    axes.set_xticks(range(len(vectors)), headings, fontsize=8)
    axes.set_yticks(range(len(names)), names)
    axes.set(title="Loadings", xlabel="Component")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(False)


def _loading_arrows(axes: Axes, model: Model, names: list[str]) -> None:
    """The names stand in a column on each side, so that close arrows can still be told apart."""
    tips = model.vectors[:2].T
    reach = 1.1 * np.abs(tips).max()
    for side in (-1, 1):
        places = np.flatnonzero((tips[:, 0] >= 0) == (side > 0))
        places = places[np.argsort(tips[places, 1])]
        gaps = min(0.13, 1.9 / max(len(places), 1)) * reach * np.arange(len(places))
        heights = np.maximum.accumulate(tips[places, 1] - gaps) + gaps
        heights -= max(heights.max(initial=0.0) - 0.95 * reach, 0.0)
        for place, height in zip(places, heights, strict=True):
            axes.annotate(
                "",
                tips[place],
                (0, 0),
                arrowprops={"arrowstyle": "->", "color": POSITIVE, "shrinkA": 0, "shrinkB": 0},
            )
            axes.plot(
                [tips[place, 0], side * reach],
                [tips[place, 1], height],
                ":",
                color="grey",
                linewidth=0.6,
            )
            axes.text(
                side * reach * 1.02,
                height,
                names[place],
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=8,
            )
    labels = [f"Component {j + 1} {_share(model, j) and f'({_share(model, j)})'}" for j in range(2)]
    axes.set(
        xlim=(-1.6 * reach, 1.6 * reach),
        ylim=(-reach, reach),
        aspect="equal",
        xlabel=labels[0],
        ylabel=labels[1],
    )
    axes.set_title("The columns in the first two components")


def _share(model: Model, component: int) -> str:
    return "" if np.isnan(model.total) else f"{model.shares[component]:.1%}"


def _title(model: Model, shown: int) -> str:
    facts = [style.label(model.notes.get("name", "Model"), 60)]
    facts[0] += " (synthetic data)" * model.notes.get("synthetic", False)
    facts += [f"{model.rows_seen:,} × {model.vectors.shape[1]:,}"]
    facts += [model.weighting.scheme.replace("tfidf", "tf-idf")] * (
        model.weighting.scheme != "counts"
    )
    facts += ["centred"] * (model.mean is not None) + ["scaled"] * (model.scale is not None)
    error = "is not known" if model.error is None else f"is at most about {model.error:.0e}"
    if model.error is None and model.likely_error is not None:
        error = f"is estimated at up to {percent(model.likely_error)}"
    some = f". Below are the first {shown} of {len(model.values)} components" * (
        shown < len(model.values)
    )
    return f"{', '.join(facts)}\nEach value's relative error {error}{some}"


def _spectrum(left: Axes, right: Axes, model: Model) -> None:
    numbers, values = np.arange(1, len(model.values) + 1), model.values
    look = {"color": POSITIVE, "marker": "o" * (len(values) <= 50), "markersize": 4}
    left.plot(numbers, values, **look)  # type: ignore[arg-type]
    if values[0] > 100 * values[-1] > 0:
        left.set_yscale("log")
    else:
        left.set_ylim(bottom=0)
    if np.isnan(model.total):
        right.text(0.5, 0.5, "Not known for these rows", ha="center", transform=right.transAxes)
        right.set_yticks([])
    else:
        right.plot(numbers, np.cumsum(model.shares), **look)  # type: ignore[arg-type]
        right.set_ylim(0, 1.08 * model.shares.sum() or 1)
        right.yaxis.set_major_formatter(PercentFormatter(1))
    for axes, label in ((left, "Singular value"), (right, "Variance explained, in all")):
        axes.set(xlabel="Component", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _component(axes: Axes, model: Model, component: int) -> None:
    names, entries = zip(*model.top_columns(component, TOP_COLUMNS), strict=True)
    places = -np.arange(len(names))
    axes.barh(places, entries, color=[POSITIVE if entry > 0 else NEGATIVE for entry in entries])
    axes.set_yticks(places, [style.label(name, LONGEST_NAME) for name in names])
    share = "" if np.isnan(model.total) else f", {model.shares[component]:.2%}"
    axes.set_title(f"{component + 1}: σ = {model.values[component]:.4g}{share}", fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=7)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
