"""Tables that are easy to misread are read correctly, or rejected with a remedy that works."""

import bz2
import json
import lzma
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamsvd import InputError, StreamingCoreset, StreamingSVD
from support import shared

ROWS = [[0.5, 8.0], [2.25, 1.0], [7.0, 3.0], [1.5, 6.5]]
FRAME = pd.DataFrame(ROWS, columns=["a", "b"])
BODY = FRAME.to_csv(index=False, header=False)


def assert_rows(rows):
    """Assert that `rows` were read, by comparing their Gram matrix with that of the saved model."""
    model, rows = np.load("m.npz"), np.array(rows, float)
    root = model["singular_vectors"].T * model["singular_values"]
    np.testing.assert_allclose(root @ root.T, rows.T @ rows, atol=1e-7 * np.square(rows).max())


def write(content, name="t.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


# Each case has a file's content, the rows that it should give, and a phrase in the output.
READABLE = {
    "pandas' index": (FRAME.to_csv(), ROWS, "row index"),
    "an index saved twice": (FRAME.reset_index(names="Unnamed: 0").to_csv(), ROWS, "row index"),
    "an index of names": (FRAME.set_axis(list("wxyz")).to_csv(), ROWS, "row index"),
    "reset_index": (FRAME.reset_index().to_csv(index=False), ROWS, "row index"),
    "R's table": (
        '"a"\t"b"\n"Rome"\t1.5\t2\n"Oslo"\t3\t0.5\n',
        [[1.5, 2], [3, 0.5]],
        "line 1 is the header",
    ),
    "R's single column": ('"x"\n"1" 2.5\n"2" 7\n"3" 1\n', [[2.5], [7], [1]], "row index"),
    "a counter": ("n,a\n1,5\n2,3\n3,9\n4,1\n", [[1, 5], [2, 3], [3, 9], [4, 1]], "counts the rows"),
    "word vectors with a number as a word": (
        "".join(
            f"{word} {a} {b}\n" for word, (a, b) in zip(["the", ",", "10", "of"], ROWS, strict=True)
        ),
        ROWS,
        "the words",
    ),
    "no header": (BODY, ROWS, "line 1 is data"),
    "comments": (f"# a,b\n{BODY}# made today\n", ROWS, "('a', 'b')"),
    "thousands": ('a,b\n"2,500",1.5\n"1,000,000",7\n', [[2500, 1.5], [1e6, 7]], "using 2"),
    "German thousands": ("a;b\n2.500;1,5\n13;7\n", [[2500, 1.5], [13, 7]], "using 2"),
    "booleans": ("a,b\n2.5,TRUE\n3,false\n", [[2.5, 1], [3, 0]], "using 2"),
    "an unlabelled total": (f"a,b\n{BODY}11.25,18.5\n", [*ROWS, [11.25, 18.5]], "total"),
    "word vectors": ('3 2\n" 1.5 2 \n# 3 4 \nnan 5 1 \n', [[1.5, 2], [3, 4], [5, 1]], "the words"),
    "BZh9 as a name": (f"BZh9,other\n{BODY}", ROWS, "BZh9"),
    "padded xz": (
        lzma.compress(BODY[:8].encode()) + bytes(8) + lzma.compress(BODY[8:].encode()),
        ROWS,
        "using",
    ),
    "bytes after bzip2": (bz2.compress(BODY.encode()) + b"signed off", ROWS, "using"),
}


@pytest.mark.parametrize("case", READABLE)
def test_the_rows_are_correct_and_the_interpretation_is_reported(cli, case):
    content, rows, phrase = READABLE[case]
    assert phrase in cli("svd", write(content), "--out", "m.npz")
    assert_rows(rows)


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize(
    "names", [('"a', "b", 'c"', "d"), ("a", "b", "c", '"d'), ('"x\ny"', "b", '5" c', "d")]
)
@pytest.mark.parametrize("first", [True, False])
def test_a_stray_quote_swallows_no_row(cli, delimiter, names, first):
    rows = [
        ["name", "a", "b"],
        *([name, *map(str, row)] for name, row in zip(names, ROWS, strict=True)),
    ]
    text = "".join(delimiter.join(row if first else row[1:] + row[:1]) + "\n" for row in rows)
    cli("svd", write(text), "--skip-text-columns", "--out", "m.npz")
    assert_rows(ROWS)


# Each case has an ambiguous or invalid table, and the rows that each suggested option should give.
REMEDIES = [
    (
        "1990,2000,2010\n5,3,1.5\n2,8,4\n",
        {
            "--header": [[5, 3, 1.5], [2, 8, 4]],
            "--no-header": [[1990, 2000, 2010], [5, 3, 1.5], [2, 8, 4]],
        },
    ),
    ("0,1,2\n7,3,1\n2,8,4\n", {"--header": [[7, 3, 1], [2, 8, 4]]}),
    (
        "a\tb\n2.500\t1\n730\t2\n",
        {"--decimal '.'": [[2.5, 1], [730, 2]], "--decimal ','": [[2500, 1], [730, 2]]},
    ),
    (
        "a;b\n2,500;1\n1,250;2\n",
        {"--decimal ','": [[2.5, 1], [1.25, 2]], "--decimal '.'": [[2500, 1], [1250, 2]]},
    ),
    (
        "price\n1,5\n2,25\n",
        {"--delimiter ';'": [[1.5], [2.25]], "--delimiter ','": [[1, 5], [2, 25]]},
    ),
    ("a,b\nx,1.5\ny,2\n", {"--skip-text-columns": [[1.5], [2]]}),
    ("a,b\n1.5,#DIV/0!\n2,3\n\\N,4\n7,5\n", {"--skip-missing": [[2, 3], [7, 5]]}),
    (f"9,9,9\n{BODY}", {"--skip-lines 1": ROWS}),
]


@pytest.mark.parametrize(("content", "remedies"), REMEDIES)
def test_each_printed_remedy_gives_the_right_rows(cli, content, remedies):
    message = cli("svd", write(content), "--out", "m.npz", code=1)
    for remedy, rows in remedies.items():
        assert remedy in message
        cli("svd", "t.csv", *shlex.split(remedy), "--out", "m.npz")
        assert_rows(rows)


@pytest.mark.parametrize("form", [list, np.array])
def test_vectors_written_as_text_are_not_skipped_for_their_ids(cli, form):
    pd.DataFrame({"id": [7, 3, 9, 4], "e": [form(row) for row in ROWS]}).to_csv(
        "t.csv", index=False
    )
    assert "list column" in cli("svd", "t.csv", "--skip-text-columns", "--out", "m.npz", code=1)


@pytest.mark.parametrize("module", [bz2, lzma])
@pytest.mark.parametrize("offset", [0, 3, 7, 20, -3])
def test_a_damaged_later_stream_is_not_mistaken_for_the_end(cli, module, offset):
    later = bytearray(module.compress(BODY.encode()))
    later[offset] ^= 0x40
    write(module.compress(BODY.encode()) + later)
    assert re.search("corrupt|cut off", cli("svd", "t.csv", "--out", "m.npz", code=1))


def test_an_index_can_be_asked_for_and_escape_codes_stay_out_of_the_csv(cli):
    write(",\x1b[2Ja\n4,1.5\n9,2\n")
    assert "\x1b" not in cli(
        "coreset", "t.csv", "--columns", "1-", "--out", "m.npz", "--out", "m.csv"
    )
    assert_rows([[4, 1.5], [9, 2]])
    assert "\x1b" not in Path("m.csv").read_text("utf-8")


@pytest.mark.parametrize("kind", ["coreset", "svd"])
def test_frames_are_matched_by_name_and_may_mix_types(kind):
    stream = StreamingCoreset(2, samplers=500) if kind == "coreset" else StreamingSVD(2, 2)
    stream.update(pd.DataFrame({"a": [3.0], "b": [False]}))
    stream.save("s")
    stream = type(stream).load("s")
    stream.update(pd.DataFrame({"b": [0.0], "a": pd.array([4], "Int64")}))
    with pytest.raises(InputError, match="differ in"):
        stream.update(pd.DataFrame({"a": [1], "c": [1]}))
    with pytest.raises(InputError, match="nan"):
        stream.update(pd.DataFrame({"a": pd.array([None], "Int64"), "b": [1]}))
    values = stream.coreset("calibrated").svd()[0] if kind == "coreset" else stream.model().values
    np.testing.assert_allclose(values, [5, 0])


def test_the_table_of_named_cases(cli):
    for case in map(json.loads, shared("table-cases.jsonl").read_text("utf-8").splitlines()):
        command = ("svd", write(case["text"], case["file"]), *case["options"], "--out", "m.npz")
        try:
            output = cli(*command)
        except AssertionError:
            assert case["may_refuse_naming"] in cli(*command, code=1), case["name"]
            continue
        assert case.get("warns_of", "") in output
        if "rows" in case:
            assert_rows(case["rows"])


def test_numbers_in_comments_do_not_make_a_table(cli):
    Path("t.csv").write_text("# x,1\n# y,2\n")
    assert "no rows of numbers" in cli("svd", "t.csv", "--out", "m.npz", code=1)
