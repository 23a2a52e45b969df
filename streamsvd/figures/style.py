"""How every figure looks, and how it is saved."""

import io
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from streamsvd.experiment.intervals import LEAST_REPEATS
from streamsvd.figures.checksums import BLANK_CREATOR, CREATOR, is_unedited, with_checksum
from streamsvd.figures.fonts import reporting_missing_glyphs
from streamsvd.runtime.files.edits import edited
from streamsvd.runtime.files.writing import atomic, containing, one_line, refuse_foreign

SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
PANEL_INCHES = (4.0, 2.9)
# Errors are drawn on a log scale down to this, and on a linear one from there to 0.
LINEAR_BELOW = 1e-3

# The colours are Okabe and Ito's, and then Tol's. Each method also has a marker of its own.
_LOOKS = {
    "new-streaming": ("#D55E00", "o"),
    "cnw": ("#0072B2", "s"),
    "sensitivity": ("#009E73", "^"),
    "uniform": ("#E69F00", "v"),
    "calibrated": ("#000000", "*"),
    "feldman-volkov-rus": ("#CC79A7", "D"),
    "cohen-peng": ("#56B4E9", "<"),
    "cohen-peng-offline": ("#332288", ">"),
    "feldman-langberg": ("#999933", "P"),
    "feldman-schmidt-sohler": ("#882255", "s"),
    "cohen-elder-musco-musco-persu": ("#777777", "D"),
    "frequent-directions": ("#44AA99", "o"),
    "aimed": ("#CC79A7", "D"),
    "aimed-one-pass": ("#009E73", "^"),
    "ridge-leverage": ("#D55E00", "o"),
    "squared-norm": ("#0072B2", "s"),
}
_SPARE_LOOKS = (("#AA4499", "X"), ("#117733", "p"), ("#661100", "h"), ("#6699CC", "d"))

Look = dict[str, Any]


def looks(methods: Mapping[str, Mapping[str, Any]]) -> dict[str, Look]:
    """Line settings for each method. One that returns no input rows is dashed and hollow."""
    spare, result = itertools.cycle(_SPARE_LOOKS), {}
    for name, method in methods.items():
        colour, marker = _LOOKS.get(name) or next(spare)
        subset = method["subset"]
        result[name] = {
            "label": literal(method["label"]) + ("" if subset else " (not a subset)"),
            "color": colour,
            "marker": marker,
            "markersize": 6 if marker == "*" else 4,
            "markerfacecolor": colour if subset else "none",
            "linestyle": "-" if subset else "--",
            "linewidth": 1.2,
        }
    return result


def literal(text: str) -> str:
    """Text that Matplotlib will not read as a formula."""
    return text.replace("$", r"\$")


def label(text: str, longest: int = 24) -> str:
    """A user's text, on one short line."""
    text = one_line(text)
    return literal(text if len(text) <= longest else f"{text[: longest - 1]}…")


def data_label(data: Mapping[str, Any]) -> str:
    synthetic = " (synthetic data)" if data["synthetic"] else ""
    return f"{literal(data['name'])}{synthetic}, {data['rows']:,} rows"


def spread_label(repeats: np.ndarray) -> str:
    count = int(repeats.max()) + 1
    spread = "95% intervals" if count >= LEAST_REPEATS else "ranges"
    return f"Medians of {count} repeats, with {spread}"


def curve(axes: Axes, x: np.ndarray, medians: np.ndarray, look: Look) -> None:
    """The median, in the band of its interval."""
    low, median, high = medians
    axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
    axes.plot(x, median, **look)


def error_scale(axes: Axes) -> None:
    """Logarithmic, but with room for the exact zeros that some methods reach."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    if not np.isfinite(values).any():
        axes.text(
            0.5, 0.5, "Undefined: the rank is at most k", ha="center", transform=axes.transAxes
        )
        axes.set_yticks([])
    elif np.nanmin(values) >= LINEAR_BELOW / 10:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
        axes.set_ylim(-LINEAR_BELOW / 4, max(3 * np.nanmax(values), LINEAR_BELOW))


def grid(rows: int, columns: int, title: str, legend: Iterable[Look]) -> tuple[Figure, Any]:
    """A figure of panels, with a title above and one legend below."""
    handles = [Line2D([], [], **look) for look in legend]
    inches = sorted(0.068 * len(str(handle.get_label())) + 0.6 for handle in handles)[::-1]
    width = max(columns * PANEL_INCHES[0], 5.2)
    across = max(1, int(np.searchsorted(np.cumsum(inches), width)))
    height = rows * PANEL_INCHES[1] + 0.5 + 0.19 * -(-len(handles) // across)
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title, fontsize=10)
    figure.legend(handles=handles, loc="outside lower center", ncols=across)
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, stem: Path) -> list[Path]:
    """Write PNG and PDF. The files hold no date, so the same tables give the same bytes."""
    marks = {
        "png": {"Software": BLANK_CREATOR},
        "pdf": {"Creator": BLANK_CREATOR, "CreationDate": None},
    }
    paths = [stem.with_name(f"{stem.name}.{kind}") for kind in marks]
    for path in paths:
        refuse_foreign(path, containing(CREATOR.encode()))
        if path.exists() and not is_unedited(path.read_bytes()):
            raise edited(path)
    for axes in figure.axes:
        _plain_ticks(axes.xaxis)
        _plain_ticks(axes.yaxis)
    with reporting_missing_glyphs(paths[0]):
        for path, (kind, metadata) in zip(paths, marks.items(), strict=True):
            figure.savefig(content := io.BytesIO(), format=kind, dpi=130, metadata=metadata)
            with atomic(path, durable=False) as file:
                file.write(with_checksum(content.getvalue()))
            figure.set_layout_engine("none")  # The layout is costly, and is the same for both.
    return paths


def _plain_ticks(axis: Axis) -> None:
    """On a log axis, ticks that read as numbers, and enough of them if the range is short."""
    if axis.get_scale() == "linear":
        return
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_short_number)
    low, high = axis.get_view_interval()
    if isinstance(axis.get_major_locator(), LogLocator) and high < 60 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _short_number(value: float, _position: float) -> str:
    for unit, suffix in ((1e6, "M"), (1e3, "k")):
        if 10_000 <= value < 1e9 and value >= unit:
            return f"{value / unit:g}{suffix}"
    return f"{value:,g}"
