"""Test `streamsvd reproduce`: its config files, its stages, and the figures that it draws."""

from pathlib import Path

import matplotlib
import numpy as np
import pytest

from streamsvd import InputError
from streamsvd.experiment.config import read_config
from streamsvd.experiment.tables import find_result_tables, read_results, select
from streamsvd.figures import experiments as figures
from streamsvd.figures import style
from support import ROOT, articles, dump

pytestmark = pytest.mark.slow

SMALL_CONFIG = """settings = [[2, 3]]
repeats = 3
size_factors = [4]
sparse_ranks = [2]
sparse_size_factors = [4, 8]
original_settings = [[2, 3]]
weightings = ["tfidf"]
"""


def draw_only_the_summary(monkeypatch):
    """Drawing takes most of the time."""
    save = style.save
    monkeypatch.setattr(
        style, "save", lambda figure, stem: save(figure, stem) if stem.name == "summary" else []
    )


def test_a_dump_becomes_figures_and_finished_stages_are_skipped(cli, monkeypatch):
    Path("a$b^$.xml").write_text(dump(articles(200)), "utf-8")
    Path("small.toml").write_bytes(SMALL_CONFIG.replace("\n", "\r\n").encode("utf-16"))
    cli("reproduce", "a$b^$.xml", "--config", "small.toml")
    folder = Path("results/a$b^$")
    names = {
        "k2-d3-error",
        "k2-d3-time",
        "k2-d3-log-time",
        "sheet",
        "floor-error",
        "rows-stored",
        "distortion",
        "sparse",
        "summary",
        "equal-memory",
        "original-columns",
    }
    assert (
        {path.stem for path in folder.glob("*.png")}
        == {path.stem for path in folder.glob("*.pdf")}
        == names
    )
    before = {path: path.read_bytes() for path in folder.glob("*.*") if path.is_file()}
    draw_only_the_summary(monkeypatch)
    output = cli("reproduce", "a$b^$.xml", "--config", "small.toml")
    assert "Using the corpus" in output and "kept 30 finished runs of 30" in output
    assert {path: path.read_bytes() for path in before} == before


def test_the_sheet_shows_the_tables_under_the_papers_labels():
    all_results = [
        read_results(path) for path in find_result_tables(ROOT / "results/enwiki-2014-text")
    ]
    with matplotlib.rc_context(style.RC_PARAMS):
        drawn = dict(figures._draw_figures(all_results))
    sheet = drawn["sheet"]
    assert len([name for name in drawn if name.startswith("k")]) == len(sheet.axes) == 12
    assert [text.get_text() for text in sheet.legends[0].texts] == [
        "New Streaming",
        "CNW",
        "Sensitivity Sampling",
        "Uniform Sampling",
        "Calibrated (added by streamsvd)",
    ]
    assert "enwiki-2014-text" in sheet.get_suptitle()
    uniform = select(all_results[1].table, method="uniform", rows_seen=257_952)
    assert sheet.axes[3].lines[3].get_ydata()[-1] == pytest.approx(np.median(uniform["error"]))


def test_with_no_dump_and_no_corpus_the_data_is_synthetic_and_says_so(cli, monkeypatch):
    draw_only_the_summary(monkeypatch)
    Path("small.toml").write_text(
        'settings = [[1, 2]]\nmethods = ["uniform"]\nmax_rows = 1\nrepeats = 1'
    )
    assert "(synthetic data)" in cli("reproduce", "--config", "small.toml")
    assert "undefined" in cli("info", "results/synthetic-20000")
    Path("results/synthetic-20000/k1-d2.csv").write_text("method,floor\nuniform,0\n")
    assert "k1-d2.csv needs rows" in cli("plot", code=1)
    assert "streamsvd run" in cli("plot", "elsewhere", code=1)


def test_the_built_in_configs_hold_the_papers_settings():
    for name, factor in (("paper", 1), ("configs/leaves-16d.toml", 16), ("all-methods", 16)):
        experiments = read_config(name).experiments()
        assert [(settings.k, settings.d, settings.leaf_size) for settings in experiments] == [
            (d - 1, d, factor * d) for d in (4, 8, 15, 30)
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "settings = [[2, 3]]\nrepeat = 3",
            "line 2: there is no key 'repeat'. Did you mean 'repeats'",
        ),
        ("settings = [[3, 3]]", "line 1: k must be less than d"),
        ("settings = [7, 8]", "pairs"),
        ("settings = [[2, 3]]\nseed = '1'", "line 2: seed must be an integer"),
        ("settings = [[2, 3]]\nmethods = 'cnw'", "must be a list"),
        ("settings = [[2, 3]]\nfolder = '../up'", "plain name"),
        ("settings = [[2, 3]\nseed = 1", "not valid TOML"),
        ("", "nothing to run"),
    ],
)
def test_a_mistake_in_a_config_names_the_file_and_the_cause(text, message):
    Path("mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        read_config("mine.toml")
