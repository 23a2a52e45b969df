"""Downsample a log to a bounded number of time bins, in one pass.

The bins start about a millisecond wide, so a short log keeps all its lines. Whenever too many bins
are occupied, their width doubles. A bin keeps the maximum drift, so a single spike survives.

An *interval* runs from one line of the file to the next, and belongs to the bin of the second. An
interval over which the clock or a count steps back has no known rate, and is left out of the rates.
"""

from typing import NamedTuple

import numpy as np

from streamsvd.figures.log_lines import LogColumns
from streamsvd.figures.log_reader import LogFile
from streamsvd.runtime.workers import Progress

# A bin is then a pixel or two wide, and a year has one for each day, which evens out a daily cycle.
MAX_BINS = 700
SECONDS_PER_DAY = 86_400
# Doubling this width leads to 3, 6, 12 and 24 hours.
MIN_BIN_SECONDS = SECONDS_PER_DAY / 2**26
# A step of the rate that is shorter than this fraction of the median step joins the one before it.
# Otherwise a last checkpoint just after a regular one could show a huge rate.
MIN_STEP_FRACTION = 0.25
# A gap is a time with no lines that exceeds both this many typical intervals, and this fraction of
# the whole log, below which it would be too thin to see.
MIN_GAP_INTERVALS = 10
MIN_GAP_FRACTION = 0.004


class Bins(NamedTuple):
    """The occupied bins in order of time, with one entry for each in every array."""

    lines: np.ndarray
    first_time: np.ndarray  # in Unix seconds
    # These three are from the bin's latest line.
    last_time: np.ndarray
    rows_seen: np.ndarray
    singular_values: np.ndarray
    # These two have three columns: seconds, rows seen and rows skipped.
    interval_sums: np.ndarray
    first_interval: np.ndarray  # the one that ends at `first_time`
    # These three are over the bin's lines that have a drift. The maximum is NaN if none has.
    max_drift: np.ndarray
    drift_sum: np.ndarray
    drift_count: np.ndarray

    @property
    def mean_drift(self) -> np.ndarray:
        """The mean drift in each bin, or NaN where no line has one."""
        return _ratio(self.drift_sum, self.drift_count)


class Rates(NamedTuple):
    """Rows per second as step functions, which are NaN where the rate is not known."""

    edges: np.ndarray  # in Unix seconds, with one entry more than there are steps
    seen: np.ndarray
    skipped: np.ndarray


class LogOverview:
    """What one pass over a log collects for its figure.

    Attributes
    ----------
    bins : Bins
        At most `MAX_BINS` bins, which start at multiples of `bin_seconds`.
    bin_seconds : float
        The width of a bin.
    max_k : int
        The largest number of singular values in any line.
    peak_drift, peak_time : float
        The largest drift and the time of its line. Both are 0 if no drift is positive.
    clock_steps : int
        The number of lines with an earlier time than the line before.
    last_rows_seen, last_rows_skipped : int
        The counts in the last line of the file.
    """

    def __init__(self, file: LogFile, progress: Progress) -> None:
        self.bin_seconds = MIN_BIN_SECONDS
        self.max_k = 0
        self.peak_drift = self.peak_time = 0.0
        self.clock_steps = 0

        earlier_bins: list[Bins] = []
        previous_line = np.full(3, np.nan)
        for block in file.blocks():
            counters = np.column_stack([block.time, block.rows_seen, block.rows_skipped])
            intervals = np.diff(counters, axis=0, prepend=[previous_line])
            previous_line = counters[-1]
            self.clock_steps += int(np.count_nonzero(intervals[:, 0] < 0))
            self._note_extremes(block)
            self.bins = self._merge([*earlier_bins, _one_bin_per_line(block, intervals)])
            earlier_bins = [self.bins]
            progress(int(self.bins.lines.sum()), None, "lines")
        self.last_rows_seen, self.last_rows_skipped = map(int, previous_line[1:])

    def rates(self) -> Rates:
        """Return the mean rates from each bin's latest line to the next bin's.

        A gap gets a step of its own, so that the rows that came after it are not spread over it.
        """
        bins, after_gaps = self.bins, self.bins_after_gaps()
        sums = bins.interval_sums.copy()
        sums[after_gaps] -= bins.first_interval[after_gaps]
        sums = np.insert(sums, after_gaps, bins.first_interval[after_gaps], axis=0)
        ends = np.insert(bins.last_time, after_gaps, bins.first_time[after_gaps])
        edges = np.append(bins.first_time[0], ends)

        lengths = np.diff(edges)
        if not lengths.any():
            return Rates(edges[:1], np.empty(0), np.empty(0))
        is_long = lengths >= MIN_STEP_FRACTION * np.median(lengths[lengths > 0])
        # The first bin has no length if its lines share one time. Their rows then have no rate.
        first = 0 if lengths[0] else 1
        starts = np.append(first, np.flatnonzero(is_long)[1:])
        seconds, seen, skipped = np.add.reduceat(sums, starts).T
        return Rates(
            np.append(edges[starts], edges[-1]), _ratio(seen, seconds), _ratio(skipped, seconds)
        )

    def bins_after_gaps(self) -> np.ndarray:
        """Return the indices of the bins that follow an unusually long time with no lines."""
        bins = self.bins
        seconds = bins.interval_sums[:, 0]
        mean_intervals = (seconds / bins.lines)[seconds > 0]
        if not mean_intervals.size:
            return np.empty(0, np.intp)
        shortest_gap = max(
            MIN_GAP_INTERVALS * np.quantile(mean_intervals, 0.5, method="lower"),
            MIN_GAP_FRACTION * (bins.last_time[-1] - bins.first_time[0]),
        )
        return np.flatnonzero(bins.first_time[1:] - bins.last_time[:-1] > shortest_gap) + 1

    def _note_extremes(self, block: LogColumns) -> None:
        """Update the largest k and the peak of the drift."""
        self.max_k = max(self.max_k, int(block.k.max()))
        peak = np.nan_to_num(block.drift).argmax()
        if block.drift[peak] > self.peak_drift:
            self.peak_drift, self.peak_time = float(block.drift[peak]), float(block.time[peak])

    def _merge(self, parts: list[Bins]) -> Bins:
        """Combine bins that share a time slot, first widening the slots until few enough remain."""
        bins = Bins(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(bins.last_time, kind="stable")
        bins = Bins(*(column[order] for column in bins))
        while len(starts := _slot_starts(bins.last_time, self.bin_seconds)) > MAX_BINS:
            self.bin_seconds *= 2
        earliest = np.argsort(bins.first_time, kind="stable")[starts]
        latest = np.append(starts[1:], len(order)) - 1
        return Bins(
            lines=np.add.reduceat(bins.lines, starts),
            first_time=bins.first_time[earliest],
            last_time=bins.last_time[latest],
            rows_seen=bins.rows_seen[latest],
            singular_values=bins.singular_values[latest],
            interval_sums=np.add.reduceat(bins.interval_sums, starts),
            first_interval=bins.first_interval[earliest],
            max_drift=np.fmax.reduceat(bins.max_drift, starts),
            drift_sum=np.add.reduceat(bins.drift_sum, starts),
            drift_count=np.add.reduceat(bins.drift_count, starts),
        )


def _one_bin_per_line(block: LogColumns, intervals: np.ndarray) -> Bins:
    """Return a bin for each line. `intervals` has the changes in time, rows seen and skipped."""
    has_rate = (intervals >= 0).all(axis=1, keepdims=True)
    intervals = np.where(has_rate, intervals, 0.0)
    return Bins(
        lines=np.ones(len(block.time), np.int64),
        first_time=block.time,
        last_time=block.time,
        rows_seen=block.rows_seen,
        singular_values=block.singular_values,
        interval_sums=intervals,
        first_interval=intervals,
        max_drift=block.drift,
        drift_sum=np.nan_to_num(block.drift),
        drift_count=np.isfinite(block.drift).astype(np.int64),
    )


def _slot_starts(times: np.ndarray, width: float) -> np.ndarray:
    """Return the index of the first of the ascending `times` in each occupied slot of a width."""
    return np.flatnonzero(np.diff(np.floor(times / width), prepend=-1))


def _ratio(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """Divide two arrays, with NaN where the denominator is zero."""
    return numerators / np.where(denominators > 0, denominators, np.nan)
