"""Under exponential decay, every stream matches NumPy's SVD of the rows with decayed weights."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from streamsvd import InputError, SparseCoreset, StreamingCoreset, StreamingSVD
from streamsvd.sklearn import StreamingPCA
from support import heavy_tailed


def truth(rows, half_life, center, row_weights=1.0):
    """Return NumPy's singular values of the decayed rows, and their total weight."""
    weights = np.exp2(-np.arange(len(rows))[::-1] / half_life) * row_weights
    if center:
        rows = rows - rows[-1]
        rows = rows - np.average(rows, 0, weights)
    return np.linalg.svd(rows * np.sqrt(weights)[:, None], compute_uv=False), weights.sum()


def changed(rows, how):
    """Apply one of `CHANGES` to the rows in place, part-way through, and return them."""
    late = slice(len(rows) // 5, None)
    if how == "a column stops":
        rows[late, 1] = 0
    elif how == "a column starts":
        rows[: -len(rows) // 50, 2] = 0
    elif how == "a column freezes":
        rows[late, 1] = 7.5
    elif how == "two columns agree":
        rows[late, 1] = rows[late, 0]
    elif how == "the mean jumps":
        rows[: late.start] += 1e7
    elif how == "the size falls":
        rows[: late.start] *= 1e8
    return rows


CHANGES = [
    "",
    "a column stops",
    "a column starts",
    "a column freezes",
    "two columns agree",
    "the mean jumps",
    "the size falls",
]


@pytest.mark.filterwarnings("ignore::streamsvd.AccuracyWarning")
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("how", CHANGES)
@pytest.mark.parametrize(("half_life", "step"), [(4, 300), (4, 20_000), (100, 257), (400, 1000)])
def test_after_up_to_5000_half_lives(half_life, step, how, center):
    rows = changed(heavy_tailed(20_000, 4), how)
    svd = StreamingSVD(4, 4, center, half_life)
    stream = StreamingCoreset(4, samplers=3000, affine=center, half_life=half_life)
    for first in range(0, len(rows), step):
        svd.update(rows[first : first + step])
        svd.compact()
        stream.update(rows[first : first + step])

    values, weight = truth(rows, half_life, center)
    coreset = stream.coreset("calibrated")
    for computed in (
        svd.model().values,
        stream._scaled_second_moments().spectrum(4).values,
        coreset.svd(4)[0],
    ):
        np.testing.assert_allclose(computed, values, 1e-8, 1e-8 * values[0])
    assert svd.model().weight == pytest.approx(weight) == stream.weight
    assert np.array_equal(coreset.rows, rows[coreset.ids])


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 900), max_size=5),
    st.booleans(),
    st.sampled_from([3, 70.5, 1e9]),
    st.booleans(),
)
def test_cuts_weights_saves_and_merges_do_not_matter(cuts, center, half_life, merging):
    rows = heavy_tailed(900, 3)
    weights = np.random.default_rng(1).integers(1, 4, 900)
    makers = [
        lambda: StreamingSVD(3, 3, center, half_life),
        lambda: StreamingCoreset(3, samplers=2000, affine=center, half_life=half_life),
        lambda: SparseCoreset(3, 3, 40, affine=center, half_life=half_life),
    ]
    values = truth(rows, half_life, center, weights)[0]
    for make in makers:
        stream = make()
        for ids in np.split(np.arange(900), sorted(cuts)):
            part = make() if merging else stream
            if part.kind == "svd":
                part.update(rows[ids], weights=weights[ids])
            else:
                part.update(rows[ids], ids=ids, weights=weights[ids])
            part.save("part.state")
            part = type(part).load("part.state")
            if merging:
                stream.merge(part)
            else:
                stream = part
        if stream.kind == "svd":
            np.testing.assert_allclose(stream.model().values, values, 1e-8)
        elif stream.kind == "dense":
            np.testing.assert_allclose(stream.coreset("calibrated").svd(3)[0], values, 1e-8)
        else:
            np.testing.assert_allclose(stream.coreset("aimed").svd(3)[0], values, 1e-3)


@pytest.mark.parametrize("center", [False, True])
def test_the_estimator_forgets_in_fit_and_in_partial_fit(center):
    rows = heavy_tailed(600, 4)
    whole = StreamingPCA(4, center=center, half_life=50).fit(rows)
    parts = StreamingPCA(4, center=center, half_life=50).fit(rows[:500]).partial_fit(rows[500:])
    np.testing.assert_allclose(whole.singular_values_, truth(rows, 50, center)[0])
    np.testing.assert_allclose(parts.explained_variance_, whole.explained_variance_)


def test_a_last_line_with_no_ending_decays_by_its_position(cli):
    rows = heavy_tailed(40, 2)
    for name, part in (("a.csv", rows[:20]), ("b.csv", rows[20:])):
        with open(name, "w") as file:
            file.write("\n".join(f"{x},{y}" for x, y in part))
    cli("svd", "a.csv", "b.csv", "--half-life", 5, "--state", "s", "--out", "model.npz")
    output = cli("svd", "a.csv", "b.csv", "--state", "s", "--out", "model.npz")
    np.testing.assert_allclose(np.load("model.npz")["singular_values"], truth(rows, 5, False)[0])
    assert "Weight held: 7.69 rows' worth" in output
    assert "half_life=5.0" in cli(
        "svd", "b.csv", "--half-life", 6, "--state", "s", "--out", "model.npz", code=1
    )


@pytest.mark.parametrize("half_life", [0, -1, np.nan, np.inf, "5", True])
def test_a_half_life_is_a_positive_number(half_life):
    with pytest.raises(InputError, match="half_life must be"):
        StreamingSVD(3, 2, half_life=half_life)


@pytest.mark.parametrize("sentinel", [2.0**32 - 1, 9.96921e36])
@pytest.mark.parametrize("kind", [StreamingSVD, StreamingCoreset])
def test_a_sentinel_is_forgotten_to_the_last_digit(kind, sentinel):
    rows = heavy_tailed(4000, 3)
    rows[:40, 1] = sentinel
    rank = {"k": 3} if kind is StreamingSVD else {}
    stream = kind(3, **rank, half_life=10, scale=True)
    for first in range(0, 4000, 8):
        stream.update(rows[first : first + 8])
        stream.compact()
    weights = np.exp2(-np.arange(4000)[::-1] / 10)
    variances = weights @ np.square(rows - np.average(rows, 0, weights)) / (weights.sum() - 1)
    result = stream.model() if kind is StreamingSVD else stream._scaled_second_moments().moments
    np.testing.assert_allclose(np.square(result.scale), variances, 1e-11)


def test_the_half_life_of_a_stream_may_be_changed():
    rows, stream = heavy_tailed(60, 3), StreamingSVD(3, 3)
    stream.update(rows[:40])
    stream.half_life = 5
    stream.update(rows[40:])
    assert stream.model().weight == pytest.approx(40 / 16 + truth(rows[40:], 5, False)[1])


def test_a_sketch_states_the_same_error_for_a_half_life_as_for_its_weights():
    rows = sparse.random_array((1200, 3100), density=0.01, format="csr", random_state=0)
    weights = np.exp2(-np.arange(1200)[::-1] / 200)
    decayed, weighted = StreamingSVD(3100, 3, half_life=200), StreamingSVD(3100, 3)
    for start in range(0, 1200, 200):
        decayed.update(rows[start : start + 200])
        weighted.update(rows[start : start + 200], weights[start : start + 200])
        decayed.compact()
        weighted.compact()
    assert decayed.model().error is None
    # They differ a little, since a sketch with a half-life takes one more Krylov step.
    assert decayed.model().likely_error == pytest.approx(weighted.model().likely_error, rel=0.3)
