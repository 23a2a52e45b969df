"""The appearance that all the figures share, and the function that saves them."""

import io
import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from streamsvd.experiment.intervals import MIN_REPEATS
from streamsvd.figures.checksums import CREATOR, PLACEHOLDER_CREATOR, is_unedited, with_checksum
from streamsvd.figures.fonts import reporting_missing_glyphs
from streamsvd.runtime.files.edits import edited_output_error
from streamsvd.runtime.files.writing import (
    atomic_write,
    check_safe_to_overwrite,
    marker_predicate,
    printable_line,
)

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType

    from streamsvd.experiment.tables import DataInfo, MethodInfo

# Matplotlib's rcParams for every figure. Draw and save inside `matplotlib.rc_context` with these.
RC_PARAMS: dict["RcKeyType", object] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Embed the fonts as TrueType.
}
PANEL_WIDTH_INCHES = 4.0
PANEL_HEIGHT_INCHES = 2.9
# An axis of errors that must show zero is logarithmic down to this value, and linear below it.
SYMLOG_THRESHOLD = 1e-3

# Each method's colour and marker. The colours are from the colour-blind-safe palettes of Okabe and
# Ito, and then of Tol. The markers tell the methods apart without colour.
_COLOUR_AND_MARKER = {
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
# Methods that are not listed above, such as plug-ins, take these in turn.
_SPARE_COLOURS_AND_MARKERS = (
    ("#AA4499", "X"),
    ("#117733", "p"),
    ("#661100", "h"),
    ("#6699CC", "d"),
)


class LineStyle(TypedDict):
    """The keyword arguments of `Axes.plot` for one method's line."""

    label: str
    color: str
    marker: str
    markersize: float
    markerfacecolor: str
    linestyle: Literal["", "-", "--"]
    linewidth: float


def line_styles(methods: Mapping[str, "MethodInfo"]) -> dict[str, LineStyle]:
    """Return each method's line style, by name.

    A method whose rows are not a subset of the input's gets a dashed line and hollow markers.
    """
    spares = itertools.cycle(_SPARE_COLOURS_AND_MARKERS)
    styles = {}
    for name, method in methods.items():
        colour, marker = _COLOUR_AND_MARKER.get(name) or next(spares)
        styles[name] = LineStyle(
            label=escape_mathtext(method.label) + ("" if method.subset else " (not a subset)"),
            color=colour,
            marker=marker,
            markersize=6 if marker == "*" else 4,
            markerfacecolor=colour if method.subset else "none",
            linestyle="-" if method.subset else "--",
            linewidth=1.2,
        )
    return styles


def escape_mathtext(text: str) -> str:
    """Escape dollar signs, so that Matplotlib does not parse the text as a formula."""
    return text.replace("$", r"\$")


def safe_label(text: str, max_length: int = 24) -> str:
    """Make a user's text safe to draw: printable, on one line, truncated and escaped."""
    text = printable_line(text)
    if len(text) > max_length:
        text = f"{text[: max_length - 1]}…"
    return escape_mathtext(text)


def data_caption(data: "DataInfo") -> str:
    """Return the part of a title that gives the data's name and number of rows."""
    synthetic = " (synthetic data)" if data.synthetic else ""
    return f"{escape_mathtext(data.name)}{synthetic}, {data.rows:,} rows"


def repeats_caption(repeats: np.ndarray) -> str:
    """Return the part of a title that explains the error bars, from a table's "repeat" column."""
    count = int(repeats.max()) + 1
    spread = "95% intervals" if count >= MIN_REPEATS else "ranges"
    return f"Medians of {count} repeats, with {spread}"


def plot_median_band(axes: Axes, x: np.ndarray, medians: np.ndarray, line_style: LineStyle) -> None:
    """Plot medians as a line in a shaded band. `medians` has three rows: low, median and high."""
    low, median, high = medians
    axes.fill_between(x, low, high, color=line_style["color"], alpha=0.15, linewidth=0)
    axes.plot(x, median, **line_style)


def set_error_scale(axes: Axes) -> None:
    """Choose the y scale for the lines already plotted: log, or symlog if any value is near zero.

    Some methods reach an error of exactly zero. If every value is NaN, a note explains why.
    """
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    if not np.isfinite(values).any():
        axes.text(
            0.5, 0.5, "Undefined: the rank is at most k", ha="center", transform=axes.transAxes
        )
        axes.set_yticks([])
    elif np.nanmin(values) >= SYMLOG_THRESHOLD / 10:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=SYMLOG_THRESHOLD, linscale=0.5)
        axes.set_ylim(-SYMLOG_THRESHOLD / 4, max(3 * np.nanmax(values), SYMLOG_THRESHOLD))


def create_panel_grid(
    rows: int, columns: int, title: str, legend: Iterable[LineStyle]
) -> tuple[Figure, np.ndarray]:
    """Return a figure with a title above and a legend below, and its 2-D array of `Axes`."""
    handles = [Line2D([], [], **line_style) for line_style in legend]
    width = max(columns * PANEL_WIDTH_INCHES, 5.2)
    # Estimate each entry's width in inches from its label, and count how many of the widest fit.
    entry_widths = [0.068 * len(str(handle.get_label())) + 0.6 for handle in handles]
    entry_widths.sort(reverse=True)
    legend_columns = max(1, int(np.searchsorted(np.cumsum(entry_widths), width)))
    legend_rows = math.ceil(len(handles) / legend_columns)
    height = rows * PANEL_HEIGHT_INCHES + 0.5 + 0.19 * legend_rows
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title, fontsize=10)
    figure.legend(handles=handles, loc="outside lower center", ncols=legend_columns)
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, stem: Path) -> list[Path]:
    """Save a figure as `stem` plus .png and .pdf, and return the two paths.

    The files hold no date, so the same data gives the same bytes. An existing file is replaced
    only if it is an unedited figure from streamsvd.
    """
    metadata_by_format = {
        "png": {"Software": PLACEHOLDER_CREATOR},
        "pdf": {"Creator": PLACEHOLDER_CREATOR, "CreationDate": None},
    }
    paths = [stem.with_name(f"{stem.name}.{extension}") for extension in metadata_by_format]
    for path in paths:
        check_safe_to_overwrite(path, marker_predicate(CREATOR.encode()))
        if path.exists() and not is_unedited(path.read_bytes()):
            raise edited_output_error(path)
    for axes in figure.axes:
        _format_log_ticks(axes.xaxis)
        _format_log_ticks(axes.yaxis)
    with reporting_missing_glyphs(paths[0]):
        for path, (extension, metadata) in zip(paths, metadata_by_format.items(), strict=True):
            content = io.BytesIO()
            figure.savefig(content, format=extension, dpi=130, metadata=metadata)
            with atomic_write(path, durable=False) as file:
                file.write(with_checksum(content.getvalue()))
            figure.set_layout_engine("none")  # The layout is slow, and the PDF reuses the PNG's.
    return paths


def _format_log_ticks(axis: Axis) -> None:
    """Label a log axis with plain numbers, and add ticks at 2 and 5 if its range is short."""
    if axis.get_scale() == "linear":
        return
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_format_tick)
    low, high = axis.get_view_interval()
    if isinstance(axis.get_major_locator(), LogLocator) and high < 60 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _format_tick(value: float, _position: float) -> str:
    """Format a tick's value, as in "1,000", "20k" and "5M"."""
    if 1e6 <= value < 1e9:
        return f"{value / 1e6:g}M"
    if 1e4 <= value < 1e6:
        return f"{value / 1e3:g}k"
    return f"{value:,g}"
