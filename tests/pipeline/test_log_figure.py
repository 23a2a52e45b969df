"""A log is read whatever state it is in, and its figure shows the true numbers."""

import gzip
import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from streamsvd import InputError
from streamsvd.figures import log, log_bins, log_lines, log_reader
from streamsvd.figures.log_bins import LogOverview
from streamsvd.figures.log_reader import LogFile
from streamsvd.runtime.workers import no_progress

START = 1_798_144_265


def line(seconds=0, seen=0, skipped=0, values=(9.0, 4.0), drift=None, zone=UTC, **others):
    time = START + seconds
    if zone:
        time = datetime.fromtimestamp(time, zone).isoformat(timespec="milliseconds")
        time = time.replace("+00:00", "Z")
    record = {"time": time, "rows_seen": seen, "rows_skipped": skipped, "singular_values": values}
    return json.dumps(record | {"likely_error": None, "drift": drift} | others) + "\n"


def log_file(lines):
    Path("s.log").write_text("".join(lines), "utf-8")
    return LogFile(Path("s.log"))


def overview_of(lines):
    return LogOverview(log_file(lines), no_progress)


def test_bins_match_numpy_through_a_gap_a_restart_and_a_step_of_the_clock(monkeypatch):
    monkeypatch.setattr(log_reader, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(log_bins, "MAX_BINS", 40)
    rng, n = np.random.default_rng(0), 1000
    steps = rng.integers(0, 20, n)
    steps[[300, 301, 500]] = 5000, 3, -700
    seconds, seen, skipped = np.cumsum([steps, rng.integers(0, 900, n), rng.poisson(1, n)], axis=1)
    seen[800:] -= seen[799]
    drift = 1e-4 * rng.random(n)
    drift[617] = 0.4
    columns = zip(*(it.tolist() for it in (seconds, seen, skipped, drift)), strict=True)
    overview = overview_of(line(t, a, b, [a / 2], d) for t, a, b, d in columns)

    slots = (START + seconds) // overview.bin_seconds
    members = [np.flatnonzero(slots == slot) for slot in np.unique(slots)]
    latest = [some[seconds[some] == seconds[some].max()][-1] for some in members]
    changes = np.diff([seconds, seen, skipped], prepend=0).T
    changes[[0, 500, 800]] = 0
    bins = overview.bins
    assert 20 <= len(members) <= 40
    np.testing.assert_array_equal(bins.interval_sums, [changes[it].sum(axis=0) for it in members])
    np.testing.assert_array_equal(bins.max_drift, [drift[it].max() for it in members])
    np.testing.assert_allclose(bins.mean_drift, [drift[it].mean() for it in members])
    np.testing.assert_array_equal(bins.rows_seen, seen[latest])
    np.testing.assert_array_equal(bins.singular_values[:, 0], seen[latest] / 2)
    assert (overview.peak_drift, overview.peak_time) == (0.4, START + seconds[617])
    assert overview.clock_steps == 1
    assert bins.first_time[overview.bins_after_gaps()].tolist() == [START + seconds[300]]

    rates = overview.rates()
    step_of_line = np.searchsorted(rates.edges[1:], START + seconds)
    sums = [np.bincount(step_of_line, column) for column in changes.T]
    np.testing.assert_allclose([rates.seen, rates.skipped], [sums[1] / sums[0], sums[2] / sums[0]])
    assert rates.seen[step_of_line[300]] < 1


@pytest.mark.parametrize(
    ("seconds", "seen", "expected"),
    [
        ([0], [5], []),
        ([0, 0, 0], [1, 2, 3], []),
        ([0, 0, 1, 1, 2], [0, 5, 10, 30, 35], [25, 5]),  # lines within one second
        ([0, 10, 20, 30], [100, 200, 50, 250], [10, np.nan, 20]),  # a restart with no state
        ([0, 10, 20, 20.125], [0, 100, 200, 505], [10, 40]),  # a last line just after another
    ],
)
def test_rates_are_never_negative_or_infinite(seconds, seen, expected):
    np.testing.assert_allclose(overview_of(map(line, seconds, seen)).rates().seen, expected)


@pytest.mark.parametrize("zone", [UTC, timezone(timedelta(hours=-3.5)), None])
def test_both_parsers_read_each_form_of_time_and_a_changing_k(zone):
    values = [[3, 2.5], [], [None], list(range(12, 0, -1))]
    lines = [line(i / 4, i, 0, it, i / 8 or None, zone) for i, it in enumerate(values)]
    assert log_lines.parse_regular_lines("".join(lines).encode()) is not None
    (fast,), (plain,) = log_file(lines).blocks(), log_file(["\n", *lines]).blocks()
    np.testing.assert_equal(fast, plain)
    np.testing.assert_array_equal(fast.time, START + np.arange(4) / 4)
    np.testing.assert_array_equal(fast.drift, [np.nan, 1 / 8, 2 / 8, 3 / 8])
    np.testing.assert_array_equal(np.nansum(fast.singular_values, axis=1), [5.5, 0, 0, 75])


@pytest.mark.parametrize(
    "damage",
    [
        line()[:50] + line(),
        line().strip() + line(),
        "\0" * 40 + "\n",
        "null\n",
        line(seen=None),
        line(seen="7"),
        line(seen=-1),
        line(values=None),
        line(time="2026-12-24T20:31:05"),
        line(time=1000 * START),
        line(format="other"),
    ],
    ids=range(11),
)
def test_damaged_lines_are_skipped_with_one_warning(damage, monkeypatch, caplog):
    monkeypatch.setattr(log_reader, "BLOCK_BYTES", 400)
    lines = [line(i, i) for i in range(12)]
    overview = overview_of([*lines[:7], damage, *lines[7:], damage, line()[:30]])
    assert overview.bins.rows_seen.tolist() == list(range(12))
    (warning,) = caplog.messages
    assert "2 damaged lines" in warning and "line 8 " in warning


@pytest.mark.parametrize(("cut", "count"), [(1, 2), (2, 1), (60, 1)])
def test_a_last_line_counts_only_if_it_is_complete(cut, count, caplog):
    assert overview_of([line(), line(10)[:-cut]]).bins.lines.sum() == count
    assert not caplog.messages


def test_a_log_with_a_damaged_first_line_is_recognised_but_a_table_is_not():
    assert log_reader.is_log_like(log_file([line()[40:], line()]).path)
    assert not log_reader.is_log_like(log_file(["time,rows_seen\n1,2\n"]).path)


def test_a_newer_version_is_refused_even_after_older_lines():
    with pytest.raises(InputError, match=r"version 2.*Upgrade streamsvd"):
        overview_of([line(version=1), line(format="streamsvd-log", version=2)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "after the first checkpoint"),
        (line()[:30], "after the first checkpoint"),
        ('{"text": "a", "version": 7}', 'not a streamsvd log: line 1 has no "time"'),
        ('{"input": "-", "line": 3, "row": null, "reason": "r", "record": "x"}\n', "--rejects"),
        ('{"format": "streamsvd-log", "version": 2}\n', "Upgrade streamsvd"),
    ],
)
def test_a_file_that_cannot_be_drawn_gets_one_error(cli, content, message):
    output = cli("plot", log_file([content]).path, code=1)
    assert message in output and output.count("\n") == 1


def test_the_panels_show_a_spike_among_zeros_and_the_skipped_rows():
    lines = [
        line(10 * i, 1000 * i, i, drift=0.3 * (i == 1501), name="$x^$", synthetic=True)
        for i in range(2000)
    ]
    figure = log.draw(log_file(lines), no_progress)
    _, drift, seen, _, skipped = figure.axes
    low, high = drift.get_ylim()
    maxima = drift.lines[0].get_ydata()
    assert low < maxima.min() < 0.03 and maxima.max() == 0.3 < high
    np.testing.assert_allclose(seen.patches[0].get_data().values, 100)
    np.testing.assert_allclose(skipped.patches[0].get_data().values, 0.1)
    assert figure.get_suptitle().startswith(r"\$x^\$ (synthetic data), 1,999,000 rows seen")


def test_one_compressed_line_is_drawn(cli):
    Path("s.log.2.gz").write_bytes(gzip.compress(line().encode()))
    assert cli("plot", "s.log.2.gz") == "Drew s.log.2.gz.png and s.log.2.gz.pdf.\n"


@pytest.mark.parametrize(
    ("arguments", "stem"), [("s.log", "s.log"), ("s", "s.log"), ("s.jsonl --out f.png", "f")]
)
def test_the_figure_does_not_take_the_name_of_a_models(cli, monkeypatch, arguments, stem):
    monkeypatch.setattr(log, "plot_log", lambda path, stem, progress: [stem])
    Path(arguments.split()[0]).write_text(line(), "utf-8")
    assert cli("plot", *arguments.split()) == f"Drew {stem}.\n"
