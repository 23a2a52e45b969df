"""`StreamingCoreset`: accuracy on hard data, merging, saving, and invalid input."""

import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsvd import AccuracyWarning, InputError, StreamingCoreset
from support import heavy_tailed, true_distortion


def streamed(data, block=1000, **settings):
    stream = StreamingCoreset(data.shape[1], **{"samplers": 2000, **settings})
    for start in range(0, len(data), block):
        stream.update(data[start : start + block])
    return stream


def exact_distortion(data, coreset):
    """Compute the distortion in rational arithmetic, for data of full column rank."""
    if coreset.affine:
        data = np.column_stack([np.ones(len(data)), data])
    rows = np.vectorize(Fraction, otypes=[object])(data.astype(float))
    weights = np.array([Fraction(weight) for weight in coreset.weights])
    gram = rows.T @ rows
    gap = (rows[coreset.ids].T * weights) @ rows[coreset.ids] - gram
    for j in range(len(gram)):  # Diagonalise the data's Gram matrix by congruence.
        for i in range(j + 1, len(gram)):
            factor = gram[i, j] / gram[j, j]
            for matrix in (gram, gap):
                matrix[i] -= factor * matrix[j]
                matrix[:, i] -= factor * matrix[:, j]
    scales = np.sqrt(np.diag(gram).astype(float))
    return np.abs(np.linalg.eigvalsh(gap.astype(float) / np.outer(scales, scales))).max()


def hard_case(name):
    rng, data = np.random.default_rng(3), heavy_tailed(3000, 4)
    if name == "integers":
        return rng.integers(-(2**31), 2**31, (3000, 4)).astype(np.int32)
    if name == "float32":
        return data.astype(np.float32)
    if name == "scales differ by 1e12":
        return data * [1e-6, 1, 1e6, 1e3]
    if name == "offset of 1e8":
        return data + 1e8
    if name.startswith("late row"):
        data[-5] *= float(name.split()[-1])
    if name == "rare 0/1 columns":
        data[:, 2:] = rng.random((3000, 2)) < 0.002
    return data


@pytest.mark.parametrize("block", [100, 3000])
@pytest.mark.parametrize(
    ("name", "affine"),
    [
        *[
            (name, False)
            for name in ("integers", "float32", "scales differ by 1e12", "rare 0/1 columns")
        ],
        *[
            (f"late row times {size}", affine)
            for size in ("1e6", "1e15")
            for affine in (False, True)
        ],
        ("offset of 1e8", True),
        ("scales differ by 1e12", True),
    ],
)
def test_hard_data_is_calibrated_exactly_and_its_distortion_is_an_upper_bound(name, affine, block):
    data = hard_case(name)
    stream = streamed(data, block, affine=affine)
    coreset, rank = stream.coreset("calibrated"), 4 + affine
    assert stream.rank == rank and len(coreset) <= rank * (rank + 1) // 2
    assert exact_distortion(data, coreset) <= coreset.distortion < 1e-9
    assert np.array_equal(coreset.rows, data[coreset.ids])


@pytest.mark.filterwarnings("ignore::streamsvd.AccuracyWarning")
@pytest.mark.parametrize("power", [5, 7, 8, 9, 10, 11, 12, 14, 16, 30, 80])
@pytest.mark.parametrize(("index", "affine"), [(0, False), (-5, False), (-5, True)])
def test_a_huge_row_of_any_size_keeps_the_rank_and_a_valid_distortion(power, index, affine):
    data = heavy_tailed(1000, 4, power)
    data[index] *= 10.0**power
    stream = streamed(data, 300, affine=affine)
    coreset = stream.coreset("calibrated")
    assert stream.rank == 4 + affine
    assert exact_distortion(data, coreset) <= coreset.distortion < 1e-6


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 1e-11])
def test_nearly_dependent_columns_never_look_better_than_they_are(gap):
    data = heavy_tailed(2000, 3)
    data[:, 2] = data[:, 0] + gap * data[:, 2]
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ResourceWarning)
        coreset = streamed(data).coreset("calibrated")
    assert exact_distortion(data, coreset) <= coreset.distortion
    assert any("condition number" in str(warning.message) for warning in caught) == (gap < 1e-5)


@pytest.mark.parametrize(("affine", "rank"), [(False, 3), (True, 3)])
def test_constant_duplicated_and_zero_columns_lower_the_rank(affine, rank):
    base = heavy_tailed(3000, 2)
    data = np.column_stack([base, base[:, 0], np.full(3000, 0.1), np.zeros(3000)])
    stream = streamed(data, affine=affine)
    coreset = stream.coreset("calibrated")
    assert stream.rank == rank and len(coreset) <= 6 and coreset.exact
    assert true_distortion(data, coreset.rows, coreset.weights) < 1e-9


def test_fewer_rows_than_columns_are_all_returned():
    coreset = streamed(heavy_tailed(3, 10)).coreset("calibrated")
    np.testing.assert_allclose(coreset.weights, [1, 1, 1])


def test_an_empty_stream_and_zero_rows_give_an_empty_coreset():
    for data in (np.zeros((0, 3)), np.zeros((500, 3))):
        for method in ("singleton", "calibrated"):
            coreset = streamed(data).coreset(method)
            assert coreset.rows.shape == (0, 3) and coreset.distortion == 0


def test_an_affine_coreset_keeps_the_count_the_mean_and_the_centred_svd():
    data = heavy_tailed(5000, 5) + 1e8
    coreset = streamed(data, affine=True).coreset("calibrated")
    centred = (data - 1e8) - (data - 1e8).mean(axis=0)
    _, values, vectors = np.linalg.svd(centred, full_matrices=False)
    assert coreset.weights.sum() == pytest.approx(5000, rel=1e-10)
    np.testing.assert_allclose(coreset.mean - 1e8, (data - 1e8).mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(coreset.svd(3)[0], values[:3], rtol=1e-9)
    np.testing.assert_allclose(np.abs(coreset.svd(3)[1]), np.abs(vectors[:3]), atol=1e-8)
    assert all(vector[np.abs(vector).argmax()] > 0 for vector in coreset.svd()[1])


def test_a_size_is_respected_and_beats_the_random_sample():
    data = heavy_tailed(5000, 8)
    stream = streamed(data)
    coreset = stream.coreset("calibrated", size=24)
    assert len(coreset) <= 24 and not coreset.exact and "Raise size" in coreset.advice
    assert coreset.distortion == pytest.approx(true_distortion(data, coreset.rows, coreset.weights))
    assert coreset.distortion < streamed(data, samplers=64).coreset().distortion / 2


def test_too_small_a_pool_says_what_to_raise():
    with pytest.warns(AccuracyWarning, match="Raise samplers"):
        assert not streamed(heavy_tailed(5000, 8), samplers=20).coreset("calibrated").exact


@given(st.lists(st.integers(0, 3000), max_size=4), st.booleans(), st.randoms(use_true_random=False))
def test_shards_merged_in_any_order_give_the_coreset_of_one_pass(cuts, affine, random):
    data, settings = heavy_tailed(3000, 4) + 5, {"samplers": 300, "affine": affine}
    shards = np.split(np.arange(3000), sorted(cuts))
    random.shuffle(shards)
    merged = StreamingCoreset(4, **settings)
    for ids in shards:
        part = StreamingCoreset(4, **settings)
        part.update(data[ids], ids=ids)
        merged.merge(part)
    whole = streamed(data, **settings)
    for method in ("singleton", "calibrated"):
        assert np.array_equal(merged.coreset(method).ids, whole.coreset(method).ids)
        np.testing.assert_allclose(
            merged.coreset(method).weights, whole.coreset(method).weights, 1e-6
        )


@pytest.mark.parametrize("other", [{"seed": 1}, {"samplers": 5}, {"affine": True}])
def test_different_settings_do_not_merge(other):
    with pytest.raises(InputError, match=next(iter(other))):
        StreamingCoreset(3).merge(StreamingCoreset(3, **other))


def test_no_row_is_counted_twice():
    stream = streamed(heavy_tailed(100, 3))
    with pytest.raises(InputError, match="counted twice"):
        stream.merge(stream)
    with pytest.raises(InputError, match="counted twice"):
        stream.update(np.ones((2, 3)), ids=[500, 99])
    assert stream.rows_seen == 100


@pytest.mark.parametrize("affine", [False, True])
def test_a_saved_stream_goes_on_as_if_it_had_never_stopped(affine):
    data = heavy_tailed(4000, 4)
    streamed(data[:2000], affine=affine).save("stream.state")
    resumed = StreamingCoreset.load("stream.state")
    resumed.update(data[2000:])
    assert np.array_equal(resumed.coreset().ids, streamed(data, affine=affine).coreset().ids)


def test_a_damaged_state_is_named_and_left_alone():
    path = Path("stream.state")
    streamed(heavy_tailed(4000, 4)).save(path)
    intact = path.read_bytes()
    for damaged in (intact[:5000], intact[:20_000] + b"xx" + intact[20_002:], b"hello"):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"stream\.state is damaged"):
            StreamingCoreset.load(path)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e200])
@pytest.mark.parametrize(("count", "affine"), [(10, False), (400_000, False), (400_000, True)])
def test_a_bad_value_names_its_row_and_leaves_the_stream_as_it_was(value, count, affine):
    stream = streamed(heavy_tailed(1000, 3), affine=affine)
    before, block = stream.coreset(), heavy_tailed(count, 3)
    block[-2, 1] = value
    with pytest.raises(InputError, match=f"Row {count - 2} .* column 1"):
        stream.update(block)
    assert stream.rows_seen == 1000 and np.array_equal(stream.coreset().weights, before.weights)


@pytest.mark.parametrize(
    "rows", [np.ones((5, 4)), np.ones(2), np.ones((2, 3, 3)), [["a", "b", "c"]], np.ones(3) * 1j]
)
def test_a_block_of_the_wrong_shape_or_type_is_rejected(rows):
    with pytest.raises(InputError, match=r"3 columns|real numbers"):
        StreamingCoreset(3).update(rows)


@pytest.mark.parametrize(
    "bad",
    [{"eps": 0}, {"eps": 1}, {"delta": 1.5}, {"delta": np.nan}, {"samplers": 0}, {"seed": -1}],
)
def test_a_setting_out_of_range_is_rejected_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        StreamingCoreset(3, **bad)


def test_settings_beyond_memory_are_rejected_with_the_estimate():
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        StreamingCoreset(500, eps=0.001)


def test_the_caller_may_reuse_its_buffer():
    data, stream, buffer = heavy_tailed(600, 3), StreamingCoreset(3, samplers=50), np.empty(3)
    for buffer[:] in data:
        stream.update(buffer)
    assert np.array_equal(stream.coreset().rows, data[stream.coreset().ids])
