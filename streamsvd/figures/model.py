"""The figure of a model: its spectrum, the variance explained, and each component's columns."""

import warnings
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from streamsvd.decomposition.model import Model
from streamsvd.figures import style
from streamsvd.files.writing import printable

MOST_COMPONENTS, ACROSS, TOP_COLUMNS, LONGEST_NAME = 16, 4, 8, 20
POSITIVE, NEGATIVE = "#0072B2", "#D55E00"


def plot_model(model: Model, stem: Path) -> list[Path]:
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return style.save(draw(model), stem)


def draw(model: Model) -> Figure:
    shown = max(1, min(int(np.count_nonzero(model.values)), MOST_COMPONENTS))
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


def _title(model: Model, shown: int) -> str:
    facts = [style.literal(printable(model.notes.get("name", "Model")))]
    facts[0] += " (synthetic data)" * model.notes.get("synthetic", False)
    facts += [f"{model.rows_seen:,} × {model.vectors.shape[1]:,}"]
    facts += [model.weighting.scheme.replace("tfidf", "tf-idf")] * (
        model.weighting.scheme != "counts"
    )
    facts += ["centred"] * (model.mean is not None)
    error = "is not known" if model.error is None else f"is at most about {model.error:.0e}"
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
    short = [
        name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…" for name in names
    ]
    axes.set_yticks(places, [style.literal(printable(name)) for name in short])
    share = "" if np.isnan(model.total) else f", {model.shares[component]:.2%}"
    axes.set_title(f"{component + 1}: σ = {model.values[component]:.4g}{share}", fontsize=9)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=7)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
