"""Parse the lines of a log, each of which is a JSON object that records one *checkpoint*.

`parse_regular_lines` parses a whole block with PyArrow, but gives up at any irregularity. Its plain
twin is `parse_object` and then `to_row`, which take one line and say what is wrong with it.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from streamsvd.pipeline.monitoring import LOG_FORMAT

# Only this many of the largest singular values are kept from each line.
MAX_PLOTTED_VALUES = 10
# A later time is a mistake, such as Unix milliseconds in place of seconds.
MAX_UNIX_SECONDS = datetime(3000, 1, 1, tzinfo=UTC).timestamp()
MAX_ROW_COUNT = 2.0**64

_REQUIRED_KEYS = ("time", "rows_seen", "rows_skipped", "singular_values")
# The table that parsed lines are collected in. The time is in Unix seconds.
SCHEMA = pa.schema(
    [
        ("time", pa.float64()),
        ("rows_seen", pa.float64()),
        ("rows_skipped", pa.float64()),
        ("singular_values", pa.list_(pa.float64())),
        ("drift", pa.float64()),
        ("synthetic", pa.bool_()),
        ("format", pa.string()),
        ("version", pa.float64()),
    ]
)


class LogColumns(NamedTuple):
    """A block of n valid lines of a log, in the order of the file. Missing numbers are NaN."""

    time: np.ndarray  # in Unix seconds
    rows_seen: np.ndarray
    rows_skipped: np.ndarray
    drift: np.ndarray
    singular_values: np.ndarray  # shape (n, MAX_PLOTTED_VALUES)
    k: np.ndarray  # the number of singular values in each line


class BadLine(Exception):
    """A line is not a checkpoint. The message completes a sentence that starts "line 7"."""


def parse_regular_lines(block: bytes) -> pa.Table | None:
    """Parse a block with PyArrow, or return None if any of its lines needs a closer look."""
    # PyArrow ignores line breaks, so the lines are checked to hold one object each.
    codes = np.frombuffer(block, np.uint8)
    line_starts = np.append(0, np.flatnonzero(codes[:-1] == ord("\n")) + 1)
    if (codes[line_starts] != ord("{")).any():
        return None
    has_text_time = re.match(rb'[^\n]*?"time":\s*"', block) is not None
    schema = SCHEMA.set(0, pa.field("time", pa.string())) if has_text_time else SCHEMA
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(block),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block)),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        if has_text_time:
            microseconds = table["time"].cast(pa.timestamp("us", "UTC")).cast(pa.int64())
            table = table.set_column(0, "time", pa.array(microseconds.to_numpy() / 1e6))
    except pa.ArrowInvalid:
        return None
    return table if len(table) == len(line_starts) and _is_valid(table) else None


def _is_valid(table: pa.Table) -> bool:
    """Return whether every row has the required keys, numbers in range and a supported format."""
    limits = {"time": MAX_UNIX_SECONDS, "rows_seen": MAX_ROW_COUNT, "rows_skipped": MAX_ROW_COUNT}
    for key, limit in limits.items():
        numbers = table[key].to_numpy()  # A null becomes NaN, which fails both comparisons.
        if not ((numbers >= 0) & (numbers < limit)).all():
            return False
    return not (
        table["singular_values"].null_count
        or pc.any(pc.not_equal(table["format"], LOG_FORMAT.name)).as_py()
        or pc.any(pc.greater(table["version"], LOG_FORMAT.version)).as_py()
    )


def parse_object(line: bytes) -> dict[str, object]:
    """Return the JSON object in a line, or raise `BadLine`."""
    try:
        record = json.loads(line.decode(errors="replace"))
    except (ValueError, RecursionError):
        raise BadLine("is not valid JSON") from None
    if not isinstance(record, dict):
        raise BadLine("is not a JSON object")
    return record


def to_row(record: Mapping[str, object]) -> dict[str, object]:
    """Return the entries of a line that are drawn, with checked types, or raise `BadLine`."""
    for key in _REQUIRED_KEYS:
        if record.get(key) is None:
            raise BadLine(f'has no "{key}"')
    values = record["singular_values"]
    if not isinstance(values, list):
        raise BadLine('has "singular_values" that are not a list')
    return {
        "time": _to_unix_seconds(record["time"]),
        "rows_seen": _to_count(record["rows_seen"], "rows_seen"),
        "rows_skipped": _to_count(record["rows_skipped"], "rows_skipped"),
        "singular_values": [_to_float(value, "singular_values") for value in values],
        "drift": _to_float(record.get("drift"), "drift"),
        "synthetic": record.get("synthetic") is True,
    }


def _to_float(value: object, key: str) -> float:
    """Return a JSON number as a float and null as NaN, or raise `BadLine` for anything else."""
    if value is None:
        return np.nan
    if isinstance(value, int | float) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    raise BadLine(f'has a value of "{key}" that is not a number')


def _to_count(value: object, key: str) -> float:
    count = _to_float(value, key)
    if not 0 <= count < MAX_ROW_COUNT:
        raise BadLine(f'has a value of "{key}" that is not a count')
    return count


def _to_unix_seconds(time: object) -> float:
    """Convert Unix seconds or ISO 8601 with an offset to Unix seconds, or raise `BadLine`."""
    seconds = np.nan
    if isinstance(time, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(time)
            if moment.tzinfo is not None:
                seconds = moment.timestamp()
    else:
        seconds = _to_float(time, "time")
    if not 0 <= seconds < MAX_UNIX_SECONDS:
        raise BadLine(
            f"has the time {str(time)[:40]!r}, which is neither Unix seconds nor ISO 8601 with "
            "an offset"
        )
    return seconds


def to_checkpoints(table: pa.Table) -> LogColumns:
    """Convert a table of valid lines to arrays, with the singular values padded to one width."""
    lists = table["singular_values"].combine_chunks()
    k = pc.list_value_length(lists).to_numpy()
    flat_values = lists.flatten().to_numpy(zero_copy_only=False)
    components = np.arange(MAX_PLOTTED_VALUES)
    is_present = components < k[:, None]
    positions = (np.cumsum(k) - k)[:, None] + components
    values = np.full(is_present.shape, np.nan)
    values[is_present] = flat_values[positions[is_present]]
    values[np.isinf(values)] = np.nan
    return LogColumns(
        time=table["time"].to_numpy(),
        rows_seen=table["rows_seen"].to_numpy(),
        rows_skipped=table["rows_skipped"].to_numpy(),
        drift=table["drift"].to_numpy().clip(0, 1),
        singular_values=values,
        k=k,
    )
