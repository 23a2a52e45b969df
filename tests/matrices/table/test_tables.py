"""Read dense tables in many dialects, and locate the errors in bad ones."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd import InputError
from streamsvd.matrices import open_source
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.read_options import ReadOptions

ROWS = [[1.5, -20.0, 3e-4], [0.25, 7.0, 1000.0], [12.0, 0.0, -0.125]]
BODY = "1.5,-20,3e-4\n0.25,7,1000\n12,0,-0.125\n"
CLEAN = "a,b,é\n" + BODY


def read(content=None, name="table.csv", **options):
    """Write any `content` to a file, and return the file's rows and their numbers, as lists."""
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    blocks = list(open_source(Path(name), ReadOptions(**options)).blocks())
    rows = np.concatenate([block.rows for block in blocks])
    numbers = np.concatenate([block.row_numbers for block in blocks])
    return rows.tolist(), numbers.tolist()


@pytest.fixture(autouse=True, params=[11, 1 << 21])
def _chunk_size(request, monkeypatch):
    monkeypatch.setattr(lines, "LINE_CHUNK_BYTES", request.param)


SAVED_AS = {
    "clean": CLEAN,
    "no header": BODY,
    "units as names": "[m],[s],[kg]\n" + BODY,
    "no last newline": CLEAN.rstrip(),
    "byte-order mark": BODY.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and no header": BODY.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'a,b,c\n"1,5",-20,"3e-4"\n"0,25",7,1000\n12,0,"-0,125"\n',
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survey of 2020\n\n" + CLEAN,
    "title with a comma": "Survey, north\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "title and no header": "Survey\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "numpy.savetxt": "# a b c\n" + BODY.replace(",", " "),
    "aligned": "  " + CLEAN.replace(",", "   ").replace("\n", " \n "),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_as_people_save_it_gives_the_same_rows(form):
    assert read(SAVED_AS[form]) == (ROWS, [0, 1, 2])


@given(
    st.lists(st.tuples(*[st.floats(-1e99, 1e99)] * 2), min_size=1, max_size=20),
    st.sampled_from(",;\t|"),
)
def test_every_float_is_read_to_the_last_bit(rows, delimiter):
    text = "".join(f"{x}{delimiter}{y}\n" for x, y in [("x", "y"), *rows])
    assert read(text, decimal=".")[0] == list(map(list, rows))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nx,1\ny,2\n", "line 2, column 'a': 'x' is not a number.*--skip-text-columns"),
        (CLEAN + "\n4,,6\n", "line 6, column 'b': the value is missing.*--skip-missing"),
        (BODY + "4,NA,6\n", "line 4, column 2: the value is missing"),
        (CLEAN + "4,five,6\n", "line 5, column 'b': 'five' is not a number"),
        (CLEAN + "4,inf,6\n", "line 5, column 'b': the value is inf"),
        (CLEAN + "4,5\n", "line 5 has 2 cells"),
        (CLEAN + "4,5,6,7\n", "line 5 has 4 cells"),
        ("9,9\n" + BODY, "line 1 has 2 cells"),
        (CLEAN + CLEAN, "line 5, column 'a': 'a' is not a number"),
        (CLEAN + '4,"5,6\n7,8,9\n', "line 5"),
        ("1,two,3\n" + BODY, "line 1 may be a header or data"),
        ("0,1,2\n" + BODY, "line 1 may be a header or data"),
        ("a;b\n1,234;5\n12,500;6\n", "decimals or thousands"),
        ("a;b\n1,5;2,5\n1.5;6\n", "line 3, column 'a'.*decimal mark"),
        ("price\n1,5\n2,25\n", "one column with decimal commas"),
        ("a,b\n", "no rows of numbers"),
        ("\n\n", "is empty"),
        ("<html>1</html>\n", "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut off"),
    ],
)
def test_an_error_or_an_ambiguity_is_reported(content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(content)


def test_options_resolve_each_ambiguity():
    assert read("0,1,2\n" + BODY, header=True)[0] == ROWS
    assert read("0,1,2\n" + BODY, header=False)[0] == [[0, 1, 2], *ROWS]
    assert read("a;b\n1,234;5\n", decimal=",")[0] == [[1.234, 5]]
    assert read("price\n1,5\n2,25\n", delimiter=";")[0] == [[1.5], [2.25]]
    assert read("9,9\n" + BODY, skip_lines=1)[0] == ROWS
    assert read(",a,b\n0,1.5,2\n", columns=("2-",))[0] == [[1.5, 2]]
    assert read('a,b\n"x,\ny",1\n5" disk,2\nz,3\n', skip_text_columns=True)[0] == [[1], [2], [3]]


def test_skipped_rows_keep_their_numbers():
    assert read("a,b\n1,2\n3,\n,\nNA,NA\n5,6\n", skip_missing=True) == ([[1, 2], [5, 6]], [0, 3])


def test_columns_are_chosen_by_name_in_the_order_given():
    assert read(CLEAN, columns=("é", "1"))[0] == [[row[2], row[0]] for row in ROWS]
    with pytest.raises(InputError, match=r"no column 'bb'. Did you mean 'b'"):
        read(CLEAN, columns=("bb",))


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "i2", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_real_type_and_order(dtype, order):
    np.save("rows.npy", array := np.array(ROWS).astype(dtype, order))
    assert read(name="rows.npy")[0] == array.astype(float).tolist()


def test_bad_npy_files_are_named():
    np.save("rows.npy", [[1, 2], [3, np.nan]])
    with pytest.raises(InputError, match=r"row 1 \(from 0\), column 2"):
        read(name="rows.npy")
    assert read(name="rows.npy", skip_missing=True) == ([[1, 2]], [0])
    with pytest.raises(InputError, match="cut off"):
        read(Path("rows.npy").read_bytes()[:-4], "rows.npy")
    np.save("rows.npy", np.zeros(5))
    with pytest.raises(InputError, match="two-dimensional"):
        read(name="rows.npy")


def test_parquet_with_text_and_nulls():
    pq.write_table(
        pa.table({"n": [1, None, 3], "t": list("abc"), "f": [True, False, False]}),
        "t.parquet",
        row_group_size=2,
    )
    with pytest.raises(InputError, match="column 't' holds string"):
        read(name="t.parquet")
    with pytest.raises(InputError, match=r"row 1 .*column 'n'"):
        read(name="t.parquet", skip_text_columns=True)
    assert read(name="t.parquet", columns=("f", "n"), skip_missing=True) == (
        [[1, 1], [0, 3]],
        [0, 2],
    )
    parts = open_source(Path("t.parquet"), ReadOptions(("f",))).parts()
    assert [block.row_numbers.tolist() for part in parts for block in part.blocks()] == [
        [0, 1],
        [2],
    ]
