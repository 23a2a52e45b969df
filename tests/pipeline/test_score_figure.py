"""The figure of scores can be read: its axes have numbers, and its labels are the user's."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from streamsvd.figures import scores, style
from streamsvd.figures.score_reader import ScoreFile
from streamsvd.runtime.workers import no_progress

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("low", "high"),
    [(0.93, 0.99), (2.2, 4.6), (0.9999991, 0.9999999), (1, 1 + 4e-16), (3e-9, 4e-9)],
)
def test_a_narrow_axis_has_distinct_and_true_numbers(low, high):
    narrow = np.linspace(low, high, 30)
    table = {"score_1": narrow, "score_2": narrow, "residual": narrow, "t_squared": narrow}
    pd.DataFrame(table).to_parquet("s.parquet")
    axes = scores.draw(ScoreFile(Path("s.parquet"), None), no_progress).axes[-1]
    for axis in (axes.xaxis, axes.yaxis):
        numbers = [float(label.get_text()) for label in axis.get_ticklabels()]
        assert len(set(numbers)) == len(numbers) >= 3
        np.testing.assert_allclose(numbers, 10 ** axis.get_ticklocs(), rtol=1e-11)


def test_a_zero_is_marked_on_the_edge_and_does_not_stretch_the_axis():
    table = dict.fromkeys(["score_1", "score_2", "residual"], np.linspace(1, 2, 30))
    pd.DataFrame(table | {"t_squared": np.arange(30.0)}).to_parquet("s.parquet")
    figure = scores.draw(ScoreFile(Path("s.parquet"), None), no_progress)
    assert figure.axes[-1].get_xlim()[0] > -1 and "on an edge" in figure.get_suptitle()


@pytest.mark.parametrize("name", ["s.csv", "s.parquet"])
def test_labels_are_drawn_without_the_guard_against_formulas(cli, name):
    labels = ["+", "-", "=a", "@b", " +c", "\td", "'tis"] + ["'+"] * (name == "s.parquet")
    table = pd.DataFrame(RNG.random((len(labels), 2)), columns=["a", "b"])
    table.assign(**{"+/-": labels}).to_parquet("t.parquet")
    cli("svd", "t.parquet", "--columns", "a,b", "--out", "m.npz")
    cli("transform", "m.npz", "t.parquet", "--keep", "+/-", "--out", name)
    figure = scores.draw(ScoreFile(Path(name), "+/-"), no_progress)
    (legend,), expected = figure.legends, set(map(style.safe_label, labels))
    assert {it.get_text() for it in legend.get_texts()} == expected
    assert legend.get_title().get_text() == "+/-"
    assert {it.get_text() for it in figure.axes[0].texts} <= expected


def test_a_script_that_the_font_lacks_is_warned_of_once_and_another_font_has_it(caplog):
    def warnings_with(*fonts):
        caplog.clear()
        with matplotlib.rc_context({"font.family": fonts}):
            (figure := Figure((1, 1))).suptitle("été の")
            style.save(figure, Path("f"))
        return caplog.messages

    (warning,) = (it for it in warnings_with("DejaVu Sans") if "f.png" in it)
    assert "HIRAGANA" in warning and "é" not in warning
    assert not any("f.png" in it for it in warnings_with("DejaVu Sans", "STIXGeneral"))


@pytest.mark.parametrize(
    "arguments", ["s.csv --color a", "s.npz --color a", "s --out f.png", "s.csv"]
)
def test_a_mistyped_file_does_not_exist(cli, arguments):
    assert f"{arguments.split()[0]} does not exist" in cli("plot", *arguments.split(), code=1)
