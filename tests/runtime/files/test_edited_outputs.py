"""An output that the user has edited is never overwritten, but an unedited one is."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

from streamsvd import InputError
from streamsvd.experiment.tables import check_results_overwritable
from streamsvd.figures import style
from support import ROOT, heavy_tailed

RELEASED = ROOT / "tests" / "released" / "82b04a0"
SCORES = "transform m.npz t.csv"
CORESET = "coreset t.csv --columns a,b"


@pytest.fixture
def run(cli):
    """Write a table and its model, and return a function that runs a command with `--out`."""
    table = pd.DataFrame(heavy_tailed(20, 2), columns=["a", "b"])
    table.assign(**{"=tag": "x", "row": "y"}).to_csv("t.csv", index=False)
    cli("svd", "t.csv", "--columns", "a,b", "--out", "m.npz")
    return lambda command, out, code=0: cli(*command.split(), "--out", out, code=code)


def assert_not_overwritten(run, command, name):
    before = Path(name).read_bytes()
    assert "Move it away" in run(command, name, code=1)
    assert Path(name).read_bytes() == before


def remove_seal(name):
    """Replace a file by a plain copy, which has no checksum in its extended attributes."""
    shutil.copyfile(name, "copy")
    os.replace("copy", name)


@pytest.mark.parametrize("command", [SCORES, CORESET])
@pytest.mark.parametrize("edit", ["column", "cell past the header", "comment", "line endings"])
def test_a_copy_of_a_csv_file_is_checked_by_its_columns_and_layout(run, command, edit):
    for keep in (" --keep =tag,row", " --keep =tag,row", ""):
        run(command + keep, "out.csv")
        remove_seal("out.csv")
    text = Path("out.csv").read_bytes()
    end, other = (b"\r\n", b"\n") if command == CORESET else (b"\n", b"\r\n")
    edits = {
        "column": text.replace(end, b",mine" + end),
        "cell past the header": text.removesuffix(end) + b",check this" + end,
        "comment": text + b"checked" + end,
        "line endings": text.replace(end, other),
    }
    Path("out.csv").write_bytes(edits[edit])
    assert_not_overwritten(run, command, "out.csv")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (SCORES, "s.csv"),
        (SCORES, "s.npy"),
        (CORESET, "c.csv"),
        ("project --d 1 --input x.npy", "p.npy"),
    ],
)
def test_a_seal_shows_one_changed_byte(run, command, name):
    np.save("x.npy", heavy_tailed(20, 2))
    run(command, name)
    run(command, name)
    try:
        os.setxattr("x.npy", "user.probe", b"1")
    except (AttributeError, OSError):
        pytest.skip("this system has no extended attributes")
    content = bytearray(Path(name).read_bytes())
    content[130] ^= 1
    Path(name).write_bytes(content)
    assert_not_overwritten(run, command, name)


PARQUET_EDITS = {
    "column": lambda table: table.append_column("mine", table["row"]),
    "values": lambda table: table.set_column(1, "score_1", pa.array(np.ones(len(table)))),
    "rows": lambda table: table.slice(0, 5),
    "notes": lambda table: table.replace_schema_metadata(table.schema.metadata | {b"by": b"me"}),
}


@pytest.mark.parametrize("edit", PARQUET_EDITS)
def test_parquet_holds_its_checksum(run, edit):
    run(f"{SCORES} --keep =tag", "s.parquet")
    remove_seal("s.parquet")
    run(SCORES, "s.parquet")
    pq.write_table(PARQUET_EDITS[edit](pq.read_table("s.parquet")), "mine.parquet")
    assert_not_overwritten(run, SCORES, "mine.parquet")


@pytest.mark.parametrize("command", ["svd t.csv --columns a,b", CORESET])
@pytest.mark.parametrize("array", ["mine", "columns"])
def test_an_archive_holds_its_checksum(run, command, array):
    run(command, "out.npz")
    run(command, "out.npz")
    np.savez("mine.npz", **dict(np.load("out.npz")) | {array: np.array(["p", "q"])})
    assert_not_overwritten(run, command, "mine.npz")


def test_additions_to_the_files_of_an_earlier_release(run):
    pq.write_table(PARQUET_EDITS["column"](pq.read_table(RELEASED / "scores.parquet")), "s.parquet")
    assert_not_overwritten(run, SCORES, "s.parquet")
    np.savez("old.npz", **np.load(RELEASED / "pca.npz"), mine=[1])
    assert_not_overwritten(run, "svd t.csv --columns a,b", "old.npz")

    results = Path(shutil.copytree(RELEASED / "results", "results"))
    check_results_overwritable(results, "k3-d4")
    pd.read_csv(results / "k3-d4.csv").assign(mine=1).to_csv(results / "k3-d4.csv", index=False)
    with pytest.raises(InputError, match="the column 'mine'"):
        check_results_overwritable(results, "k3-d4")


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_a_figure_holds_its_checksum(kind):
    for _ in range(2):
        style.save(Figure((1, 1)), Path("f"))
    if kind == "pdf":
        Path("f.pdf").write_bytes(Path("f.pdf").read_bytes() + b"% an annotation\n")
    else:
        with Image.open("f.png") as image:
            notes = PngImagePlugin.PngInfo()
            notes.add_text("Software", image.info["Software"])
            image.rotate(10).save("f.png", pnginfo=notes)
    with pytest.raises(InputError, match=f"f.{kind} was changed"):
        style.save(Figure((1, 1)), Path("f"))
