"""Draw a log as time series: the singular values, the drift, the rate of rows and their count.

`log_reader` reads the file, and `log_bins` downsamples it and defines a *gap*.
"""

from datetime import UTC, datetime
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from streamsvd.figures import style
from streamsvd.figures.log_bins import SECONDS_PER_DAY, LogOverview
from streamsvd.figures.log_lines import MAX_PLOTTED_VALUES
from streamsvd.figures.log_reader import LogFile
from streamsvd.runtime.workers import Progress

# The time axis of a shorter log counts seconds from its start. A longer log gets dates and times.
MAX_ELAPSED_SECONDS = 300
# With at most this many bins, each one gets a marker.
MAX_MARKED_BINS = 60
# The singular values get a log scale if the first is typically this many times the last.
MIN_LOG_SCALE_RATIO = 30
# That scale reaches down to this fraction of its largest value at most.
MIN_LOG_AXIS_FRACTION = 1e-7
# A smaller drift is rounding error.
NEGLIGIBLE_DRIFT = 1e-13
# Skipped rows get an axis of their own if their peak rate is below this fraction of the other's.
MIN_SHARED_AXIS_FRACTION = 0.1
MAIN_COLOUR = "#0072B2"
PEAK_COLOUR = "#D55E00"
SKIPPED_COLOUR = "#AA4499"
GAP_COLOUR = "#EBEBEB"


class _TimeAxis:
    """The x axis that the panels share, and the drawing of one number for each bin along it."""

    def __init__(self, overview: LogOverview) -> None:
        self._bins = overview.bins
        self._after_gaps = overview.bins_after_gaps()
        self.start = float(self._bins.first_time[0])
        self.end = float(self._bins.last_time[-1])
        self.has_gaps = len(self._after_gaps) > 0
        self._has_dates = self.end - self.start > MAX_ELAPSED_SECONDS

    def x(self, times: np.ndarray | float) -> np.ndarray:
        """Convert Unix seconds to coordinates on this axis."""
        if self._has_dates:
            return np.asarray(times) / SECONDS_PER_DAY + date2num(datetime.fromtimestamp(0, UTC))
        return np.asarray(times) - self.start

    def describe(self, time: float) -> str:
        """Format Unix seconds in the terms of this axis: a date and time, or elapsed seconds."""
        return _format_time(time) if self._has_dates else f"{time - self.start:.4g} s"

    def plot(self, axes: Axes, y: np.ndarray, colour: str, label: str = "") -> None:
        """Draw a line that is broken at the gaps, with a marker on any point that stands alone."""
        x = np.insert(self.x(self._bins.last_time), self._after_gaps, np.nan)
        y = np.insert(y, self._after_gaps, np.nan)
        is_marked = np.isfinite(y)
        if len(self._bins.lines) > MAX_MARKED_BINS:
            padded = np.pad(is_marked, 1)
            is_marked &= ~padded[:-2] & ~padded[2:]
        axes.plot(
            x,
            y,
            color=colour,
            label=label,
            linewidth=1.1,
            marker="o" if is_marked.any() else "",
            markersize=3,
            markevery=is_marked.tolist(),
        )

    def shade_gaps(self, axes: Axes) -> None:
        """Shade the full height of a panel wherever there is a gap."""
        starts = self.x(self._bins.last_time[self._after_gaps - 1])
        ends = self.x(self._bins.first_time[self._after_gaps])
        for start, end in zip(starts, ends, strict=True):
            axes.axvspan(start, end, color=GAP_COLOUR, linewidth=0, zorder=0)

    def set_up(self, axes: Axes) -> None:
        """Set the limits, ticks and label of this axis on the bottom panel."""
        margin = 0.015 * (self.end - self.start) or 1.0
        axes.set_xlim(*self.x(np.array([self.start - margin, self.end + margin])))
        if self._has_dates:
            locator = AutoDateLocator(UTC, minticks=4, maxticks=13)
            axes.xaxis.set_major_locator(locator)
            # The title has the full dates. The offset would give only that of the last tick.
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC, show_offset=False))
            axes.set_xlabel("Time (UTC)")
        else:
            axes.set_xlabel(f"Seconds since {_format_time(self.start)} UTC")
            if self.start == self.end:
                axes.set_xticks([0])


def plot_log(path: Path, stem: Path, progress: Progress) -> list[Path]:
    """Save a log's figure as `stem` plus .png and .pdf, and return the two paths."""
    with matplotlib.rc_context(style.RC_PARAMS):
        return style.save(draw(LogFile(path), progress), stem)


def draw(file: LogFile, progress: Progress) -> Figure:
    """Read a log, and return its figure, which has four panels above one time axis."""
    overview = LogOverview(file, progress)
    time_axis = _TimeAxis(overview)
    figure = Figure((9, 8), layout="constrained")
    figure.suptitle(_title(file, overview, time_axis), fontsize=10)
    panels = figure.subplots(4, sharex=True, height_ratios=[3, 2.6, 2, 1.3])
    time_axis.set_up(panels[-1])
    _draw_singular_values(panels[0], overview, time_axis)
    _draw_drift(panels[1], overview, time_axis)
    _draw_rates(panels[2], overview, time_axis)
    _draw_rows_seen(panels[3], overview, time_axis)
    for axes in panels:
        time_axis.shade_gaps(axes)
        axes.set_axisbelow(True)
    figure.align_ylabels(panels)
    return figure


def _draw_singular_values(axes: Axes, overview: LogOverview, time_axis: _TimeAxis) -> None:
    """Draw a line for each of the largest singular values, from dark to light."""
    axes.set_ylabel("Singular value")
    values = overview.bins.singular_values[:, : overview.max_k]
    if not np.isfinite(values).any():
        _explain_empty_panel(axes, "No line has singular values")
        return
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, values.shape[1]))
    for component, colour in enumerate(map(to_hex, colours)):
        time_axis.plot(axes, values[:, component], colour, f"σ{component + 1}")

    largest = np.nanmax(values)
    visible = np.where(values > MIN_LOG_AXIS_FRACTION * largest, values, np.nan)
    ratios = np.fmax.reduce(visible, axis=1) / np.fmin.reduce(visible, axis=1)
    if largest > 0 and np.nanmedian(ratios) > MIN_LOG_SCALE_RATIO:
        axes.set(yscale="log", ylim=(np.nanmin(visible) / 1.5, 1.5 * largest))
    else:
        axes.set_ylim(0, 1.06 * largest or 1)
    title = None
    if overview.max_k > MAX_PLOTTED_VALUES:
        title = f"First {MAX_PLOTTED_VALUES} of {overview.max_k:,}"
    _add_legend(axes, title)


def _draw_drift(axes: Axes, overview: LogOverview, time_axis: _TimeAxis) -> None:
    """Draw the drift on a log scale, as a maximum and a mean if the bins hold several lines."""
    axes.set_ylabel("Drift")
    axes.set_title("Share of the model's variance outside the previous line's vectors", loc="left")
    bins = overview.bins
    if not bins.drift_count.any():
        _explain_empty_panel(axes, "No line has a drift yet")
        return
    if overview.peak_drift <= NEGLIGIBLE_DRIFT:
        _explain_empty_panel(axes, "The drift is zero throughout, apart from rounding error")
        return

    # Zeros and rounding errors are drawn at a floor, which is a power of ten below the rest.
    drifts = np.append(bins.max_drift, bins.mean_drift)
    smallest = min(drifts[drifts > NEGLIGIBLE_DRIFT].min(), overview.peak_drift / 10)
    floor = 10 ** np.floor(np.log10(smallest))
    axes.set(yscale="log", ylim=(floor / 1.3, overview.peak_drift * 2))
    if bins.drift_count.max() > 1:
        time_axis.plot(axes, np.maximum(bins.max_drift, floor), PEAK_COLOUR, "Maximum")
        axes.lines[0].set_zorder(3)  # The mean must not hide a spike.
        time_axis.plot(axes, np.maximum(bins.mean_drift, floor), MAIN_COLOUR, "Mean")
        _add_legend(axes, f"Per {_format_duration(overview.bin_seconds)}")
    else:
        time_axis.plot(axes, np.maximum(bins.max_drift, floor), PEAK_COLOUR)
    if (drifts < floor).any():
        axes.set_ylabel(f"Drift, clipped at {floor:.1g}")

    peak_x = time_axis.x(overview.peak_time)
    axes.scatter(peak_x, overview.peak_drift, 40, "none", edgecolors="black", linewidths=0.7)
    peak = f"Peak: {overview.peak_drift:.2g} at {time_axis.describe(overview.peak_time)}"
    axes.set_title(peak, loc="right")


def _draw_rates(axes: Axes, overview: LogOverview, time_axis: _TimeAxis) -> None:
    """Draw the rows seen per second as steps, and the rows skipped per second if there are any."""
    axes.set_ylabel("Rows per second")
    rates = overview.rates()
    if not np.isfinite(rates.seen).any():
        _explain_empty_panel(axes, "A rate needs two lines of one run, at different times")
        return
    edges = time_axis.x(rates.edges)
    peak_seen, peak_skipped = np.nanmax(rates.seen), np.nanmax(rates.skipped)
    axes.stairs(rates.seen, edges, baseline=None, color=MAIN_COLOUR, linewidth=1.1, label="Seen")
    _set_count_axis(axes, max(peak_seen, peak_skipped))
    if not peak_skipped:
        return

    has_own_axis = peak_skipped < MIN_SHARED_AXIS_FRACTION * peak_seen
    skipped_axes = axes.twinx() if has_own_axis else axes
    assert isinstance(skipped_axes, Axes)
    skipped_axes.stairs(
        rates.skipped, edges, baseline=None, color=SKIPPED_COLOUR, linewidth=1.1, label="Skipped"
    )
    if has_own_axis:
        _set_count_axis(skipped_axes, 2.5 * peak_skipped)  # This keeps it below the other line.
        skipped_axes.set_ylabel("Skipped per second", color=SKIPPED_COLOUR)
        skipped_axes.tick_params(axis="y", colors=SKIPPED_COLOUR)
        skipped_axes.grid(False)
    else:
        _add_legend(axes)


def _draw_rows_seen(axes: Axes, overview: LogOverview, time_axis: _TimeAxis) -> None:
    """Draw the cumulative count of rows, which falls at a restart with no state."""
    axes.set_ylabel("Rows seen")
    time_axis.plot(axes, overview.bins.rows_seen, MAIN_COLOUR)
    _set_count_axis(axes, overview.bins.rows_seen.max())


def _set_count_axis(axes: Axes, largest: float) -> None:
    """Run the y axis from 0 to `largest`, with a margin in which a line at 0 can be seen."""
    largest = largest or 1
    axes.set_ylim(-0.04 * largest, 1.1 * largest)
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.yaxis.set_major_formatter(EngFormatter(sep="") if largest >= 1e4 else "{x:,g}")


def _add_legend(axes: Axes, title: str | None = None) -> None:
    """Put a panel's legend to its right, where it covers no data."""
    axes.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.3, borderpad=0)


def _explain_empty_panel(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", va="center", transform=axes.transAxes)
    axes.set_yticks([])
    axes.grid(False)


def _title(file: LogFile, overview: LogOverview, time_axis: _TimeAxis) -> str:
    """Return two lines: the data with its latest counts, and the time that the log covers."""
    name = style.safe_label(file.name, 60)
    if file.is_synthetic:
        name += " (synthetic data)"
    counts = f"{overview.last_rows_seen:,} rows seen"
    if overview.last_rows_skipped:
        counts += f" and {overview.last_rows_skipped:,} skipped"

    lines = int(overview.bins.lines.sum())
    start, end = _format_time(time_axis.start), _format_time(time_axis.end)
    period = f"at {start}" if start == end else f"from {start} to {end}"
    notes = [f"{lines:,} {'line' if lines == 1 else 'lines'} {period} UTC"]
    if time_axis.has_gaps:
        notes.append("Shaded times have no lines")
    if overview.clock_steps:
        notes.append("The clock stepped back")
    return f"{name}, {counts}\n{'. '.join(notes)}"


def _format_time(unix_seconds: float) -> str:
    return f"{datetime.fromtimestamp(unix_seconds, UTC):%Y-%m-%d %H:%M:%S}"


def _format_duration(seconds: float) -> str:
    """Format a duration in the largest unit that fits, as in "2.8 min" and "12 h"."""
    for unit, length in (("d", SECONDS_PER_DAY), ("h", 3600), ("min", 60)):
        if seconds >= length:
            return f"{seconds / length:.2g} {unit}"
    return f"{seconds:.2g} s"
