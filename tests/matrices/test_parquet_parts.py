"""A kept column keeps its values when the files of a Parquet table give it different types."""

from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsvd import Model

LARGE_ID, NOON = 2**53 + 1, datetime(2020, 1, 2, 12)
# Each case has the column in the first file, in the second file, and as expected in the output.
CASES = {
    "null and text": ([None], ["late"], [None, "late"]),
    "null and integer": ([None], [7], [None, 7]),
    "null and lists": ([None], [["a"]], [None, ["a"]]),
    "empty floats and text": (pa.array([None], pa.float64()), ["late"], [None, "late"]),
    "integer and float": ([1], [2.5], [1.0, 2.5]),
    "long ids and float": ([LARGE_ID], [2.0], [LARGE_ID, 2]),
    "long ids and fractions": ([LARGE_ID], [2.5], [str(LARGE_ID), "2.5"]),
    "narrow and wide": (pa.array([1], pa.int8()), [1000], [1, 1000]),
    "single and double": (pa.array([0.5], pa.float32()), [0.1], [0.5, 0.1]),
    "integer and text": ([7], ["007"], ["7", "007"]),
    "boolean and integer": ([True], [5], ["true", "5"]),
    "decimal and float": ([Decimal(LARGE_ID)], [0.5], [str(LARGE_ID), "0.5"]),
    "categories and plain": (pa.array(["a"]).dictionary_encode(), ["b"], ["a", "b"]),
    "categories and null": (pa.array(["a"]).dictionary_encode(), [None], ["a", None]),
    "large text": (pa.array(["a"], pa.large_string()), ["b"], ["a", "b"]),
    "times": (pa.array([NOON], pa.timestamp("ms")), [NOON], [NOON, NOON]),
    "date and text": ([date(2020, 1, 2)], ["soon"], ["2020-01-02", "soon"]),
}


def write_parts(*labels):
    Path("parts").mkdir(exist_ok=True)
    for i, label in enumerate(labels):
        pq.write_table(pa.table({"x": [1.0 + i], "y": [0.5], "note": label}), f"parts/{i}.parquet")


@pytest.mark.parametrize("case", CASES)
def test_a_kept_column_loses_no_value_in_either_order(cli, case):
    *labels, expected = CASES[case]
    for step in (1, -1):
        write_parts(*labels[::step])
        cli("svd", "parts", "--columns", "x,y", "--k", 1, "--out", "m.npz")
        cli("transform", "m.npz", "parts", "--keep", "note", "--out", "s.parquet")
        assert pq.read_table("s.parquet")["note"].to_pylist() == expected[::step]


@pytest.mark.parametrize("view_type", [pa.string_view(), pa.binary_view()])
def test_labels_that_are_views_survive_a_skipped_row(cli, view_type):
    table = pa.table({"x": [1.0, None, 3.0], "note": pa.array(["a", "b", "c"], view_type)})
    with pa.ipc.new_file("t.arrow", table.schema) as file:
        file.write(table)
    arguments = ("t.arrow", "--keep", "note", "--skip-missing")
    cli("coreset", *arguments, "--out", "m.npz")
    cli("transform", "m.npz", *arguments, "--out", "s.parquet")
    assert pq.read_table("s.parquet")["note"].cast(pa.string()).to_pylist() == ["a", "c"]


@pytest.mark.parametrize("blank", [pa.nulls(1), pa.array([np.nan])])
def test_a_label_that_is_blank_in_the_first_part_is_still_text(cli, blank):
    write_parts(blank, ["late"])
    assert "--skip-text-columns" in cli("svd", "parts", "--out", "m.npz", code=1)
    cli("svd", "parts", "--skip-text-columns", "--out", "m.npz")
    assert Model.load("m.npz").columns == ["x", "y"]
