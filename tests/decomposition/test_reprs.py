"""Models and streams have one-line reprs that print no arrays and compute nothing."""

from dataclasses import replace

import numpy as np
import pytest

from streamsvd import Model, SparseCoreset, StreamingCoreset, StreamingSVD, WideCoreset
from streamsvd.decomposition.core import Stream

MODEL = Model(np.ones(5), np.eye(5, 300), np.full(5, 3e-4), total=9.0, rows_seen=2000)
UNKNOWN_ERRORS = np.full(5, np.nan)


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({}, ", error 3e-04"),
        ({"mean": np.zeros(300)}, ", centred, error 3e-04"),
        ({"mean": np.zeros(300), "scale": np.ones(300)}, ", centred, scaled, error 3e-04"),
        ({"errors": UNKNOWN_ERRORS, "estimated_error": 0.027}, ", estimated error 3e-02"),
        ({"errors": UNKNOWN_ERRORS}, ""),
    ],
)
def test_a_model_shows_its_size_preprocessing_and_error(changes, ending):
    expected = f"<Model: 5 components of 300 columns, 2,000 rows{ending}>"
    assert repr(replace(MODEL, **changes)) == expected


def test_counts_of_one_are_singular():
    model = Model(np.ones(1), np.eye(1), np.zeros(1), total=1.0, rows_seen=1)
    assert repr(model).startswith("<Model: 1 component of 1 column, 1 row, ")
    stream = StreamingSVD(1, 1)
    stream.update([2.0])
    assert repr(stream).endswith(": 1 row seen>")


def test_a_model_with_no_components_has_a_repr():
    assert repr(MODEL.top(0)) == "<Model: 0 components of 300 columns, 2,000 rows>"


def test_a_stream_shows_its_settings_and_its_row_count():
    stream = StreamingSVD(300, 5, center=True)
    assert repr(stream) == "<StreamingSVD(d=300, k=5, center=True): 0 rows seen>"
    stream.update(np.ones((2000, 300)))
    assert repr(stream) == "<StreamingSVD(d=300, k=5, center=True): 2,000 rows seen>"


def test_an_array_of_scales_is_abbreviated():
    assert repr(StreamingSVD(4000, 2, half_life=50, scale=np.ones(4000))) == (
        "<StreamingSVD(d=4000, k=2, center=True, half_life=50.0, scale=<array of 4,000>): "
        "0 rows seen>"
    )


@pytest.mark.parametrize(
    ("stream_class", "settings", "expected"),
    [
        (StreamingSVD, {"k": 2, "scale": True}, "StreamingSVD(d=3, k=2, center=True, scale=True)"),
        (
            StreamingCoreset,
            {"samplers": 50},
            "StreamingCoreset(d=3, affine=False, samplers=50, seed=0)",
        ),
        (SparseCoreset, {"k": 2}, "SparseCoreset(d=3, k=2, size=80, seed=0)"),
        (WideCoreset, {"k": 2}, "WideCoreset(d=3, k=2, size=80, seed=0)"),
    ],
)
def test_every_stream_counts_buffered_rows_without_processing_them(
    monkeypatch, stream_class, settings, expected
):
    stream = stream_class(d=3, **settings)
    stream.update(np.eye(3))
    monkeypatch.setattr(Stream, "_accumulate", lambda *_: pytest.fail("The buffer was processed."))
    assert repr(stream) == f"<{expected}: 3 rows seen>"
