"""The test for every history: any stream, with any settings, is held to NumPy at every step.

`python tests/histories/streams.py [COUNT [FIRST_SEED]]` is the long run.
"""

import os
import pickle
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path[0] = str(Path(__file__).parents[1])

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings, stateful
from hypothesis import strategies as st
from scipy import sparse

from histories.sensors import EVENTS, Sensors, truth_of
from streamsvd import (
    AccuracyWarning,
    InputError,
    SparseCoreset,
    StreamingCoreset,
    StreamingSVD,
    WideCoreset,
)
from streamsvd.coresets import algorithm_2, ridge_pool, sparse_stream
from streamsvd.coresets.coreset import leading_svd
from streamsvd.decomposition import gram, second_moments, sketch
from streamsvd.decomposition.model import build_model
from streamsvd.decomposition.streaming_svd import ColumnMoments
from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.summary import Block
from streamsvd.linalg.svd import MAX_JACOBI_WIDTH
from streamsvd.runtime.jit import always_compile

# The limit of 3,072 columns is lowered to this, which is about the least that a sketch allows.
EXACT_WIDTH = 170
WIDTHS = [2, 3, 5, MAX_JACOBI_WIDTH, MAX_JACOBI_WIDTH + 1, EXACT_WIDTH, EXACT_WIDTH + 1, 360]
SMALL_BLOCKS = [
    (gram, "GRAM_BLOCK_VALUES", 1),
    (gram, "GRAM_BLOCK_ROWS", 150),
    (sketch, "MIN_SKETCH_CHUNK_VALUES", 3000),
    (algorithm_2, "SAMPLER_BLOCK_VALUES", 1500),
    (algorithm_2, "SAMPLER_BUFFER_ROWS", 20),
    (ridge_pool, "SPARSE_SLICE_ROWS", 300),
    (ridge_pool, "DENSE_SLICE_ROWS", 300),
    (sparse_stream, "pool_capacity", lambda *_: 400),
]
KINDS = [StreamingSVD] * 4 + [StreamingCoreset] * 2 + [SparseCoreset, WideCoreset, ColumnMoments]
SIZES = st.sampled_from([1, 1, 2, 7, 60, 255, 400, 1100, 2500])
MOST_VALUES = 1 << 21


class Setup:
    """One combination of settings. They are drawn evenly, which Hypothesis's own draws are not."""

    def __init__(self, number):
        rng = np.random.default_rng(number)

        def either(*choices):
            return choices[rng.integers(len(choices))]

        self.kind = either(*KINDS)
        self.d = either(*WIDTHS[:3]) if self.kind is StreamingCoreset else either(*WIDTHS, 360)
        self.k = min(self.d, either(1, 3, 5))
        self.half_life = either(None, None, 2.5, 20, 300, 1e12)
        self.scale = either(False, False, True, rng.lognormal(size=self.d))
        if self.scale is True and self.d > EXACT_WIDTH:
            self.scale = False
        self.center = either(False, True) or self.scale is not False
        self.weights = either(None, None, "counts", "shares", "wide")
        self.is_sparse = self.kind is not StreamingCoreset and either(False, True)
        self.is_bursty = either(False, self.d > EXACT_WIDTH, True)
        self.has_small_blocks = either(False, True, True)

    def __repr__(self):
        return f"Setup({vars(self) | {'scale': np.shape(self.scale) or self.scale}})"

    def new_stream(self):
        rows = (self.center, self.half_life, self.scale)
        if self.kind is ColumnMoments:
            return ColumnMoments(self.d, self.half_life)
        if self.kind is StreamingSVD:
            return StreamingSVD(self.d, self.k, *rows)
        if self.kind is StreamingCoreset:
            return StreamingCoreset(self.d, 0.5, 0.1, 1500, 0, *rows)
        return self.kind(self.d, self.k, 40, 0, *rows)

    def weights_for(self, n, rng):
        """Whole numbers with some zeros, shares that add up to under 1, or six orders of size."""
        choices = {
            "counts": rng.integers(0, 4, n).astype(float),
            "shares": rng.random(n) * 1e-5,
            "wide": 10.0 ** rng.uniform(-3, 3, n),
        }
        return choices.get(self.weights) if rng.random() < 0.8 else None


class History(stateful.RuleBasedStateMachine):
    """`estimates` gains the true error over the estimate, if a history ends with only that."""

    @stateful.initialize(number=st.integers(0, 2**32 - 1))
    def begin(self, number):
        number = [number, *self.salt]
        self.setup = setup = Setup(number)
        self.sensors = Sensors(setup.d, number, setup.is_bursty)
        self.rows, self.weights, self.ratio = np.zeros((0, setup.d)), np.zeros(0), None

        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        lowered = patch.object(second_moments.uses_full_gram, "__defaults__", (EXACT_WIDTH,))
        self.stack.enter_context(lowered)
        for constant in SMALL_BLOCKS if setup.has_small_blocks else ():
            self.stack.enter_context(patch.object(*constant))
        self.stack.enter_context(warnings.catch_warnings(action="error"))
        for category in (AccuracyWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        self.stream = setup.new_stream()

    def __init__(self, salt=(), estimates=None):
        super().__init__()
        self.salt, self.estimates = salt, [] if estimates is None else estimates
        self.stack, self.stream = ExitStack(), None

    @stateful.rule(n=SIZES, times=st.sampled_from([1, 1, 3, 12]), restarts=st.booleans())
    def update(self, n, times, restarts):
        for _ in range(times):
            self.feed(self.stream, n)
            if restarts:
                self.save_and_load()

    @stateful.rule(event=st.sampled_from(EVENTS), column=st.integers(0, 4), n=SIZES)
    def sensors_change(self, event, column, n):
        self.sensors.change(event, column)
        self.feed(self.stream, n)

    @stateful.rule(
        event=st.sampled_from(EVENTS[:6]), column=st.integers(0, 4), n=SIZES, later=SIZES
    )
    def a_fault_passes(self, event, column, n, later):
        self.sensors_change(event, column, n)
        self.sensors_change("recover all", column, later)

    @stateful.rule()
    def hundreds_of_half_lives_in_small_steps(self):
        """No batch outweighs what came before it, so none brings an origin of its own."""
        for _ in range(150 if self.setup.half_life == 2.5 else 10):
            self.feed(self.stream, 2)
            self.stream.compact()

    @stateful.rule()
    def save_and_load(self):
        self.stream.save(self.folder / "state")
        self.stream = self.setup.kind.load(self.folder / "state")

    @stateful.rule()
    def pickle(self):
        before, self.stream = self.stream, pickle.loads(pickle.dumps(self.stream))
        assert_same_arrays(self.stream._to_arrays(), before._to_arrays())

    @stateful.rule(sizes=st.lists(SIZES, max_size=2))
    def merge(self, sizes):
        other = self.setup.new_stream()
        for n in sizes:
            self.feed(other, n)
        before = other._to_arrays()
        self.stream.merge(other)
        assert_same_arrays(other._to_arrays(), before)

    @stateful.rule(
        n=SIZES, value=st.sampled_from([np.nan, np.inf, -1e101]), in_weight=st.booleans()
    )
    def refused_update(self, n, value, in_weight):
        rows, weights, before = self.sensors.read(n), np.ones(n), self.stream._to_arrays()
        if self.setup.kind is not ColumnMoments:  # It takes only what a reader has checked.
            (weights if in_weight else rows)[-1] = value
            with pytest.raises(InputError, match=f"Row {n - 1} "):
                self.give(self.stream, rows, weights, len(self.rows))
            assert_same_arrays(self.stream._to_arrays(), before)

    @stateful.rule()
    def ask(self):
        self.check(self.stream)

    @stateful.invariant()
    def the_count_is_right(self):
        assert self.stream.rows_seen == len(self.rows)

    def teardown(self):
        """One update with all the rows must keep the same rules, and so give the same answer."""
        with self.stack:
            if self.stream is not None and sys.exc_info()[0] is None:
                at_once = self.setup.new_stream()
                self.give(at_once, self.rows, self.weights, 0)
                self.check(at_once)
                self.check(self.stream)
                self.estimates += [] if self.ratio is None else [self.ratio]

    def feed(self, stream, n):
        n = min(n, max(1, (MOST_VALUES - self.rows.size) // self.setup.d))
        rows, weights = self.sensors.read(n), self.setup.weights_for(n, self.sensors.rng)
        first, self.rows = len(self.rows), np.vstack([self.rows, rows])
        self.weights = np.append(self.weights, np.ones(n) if weights is None else weights)
        self.give(stream, rows, weights, first)
        if self.setup.kind is not ColumnMoments:
            rows[:] = np.nan  # A caller may use its buffer again.

    def give(self, stream, rows, weights, first):
        ids = first + np.arange(len(rows))
        rows = sparse.csr_array(rows) if self.setup.is_sparse else rows
        if self.setup.kind is ColumnMoments:
            stream._add_block(Block(ids, rows, weights=weights))
        elif self.setup.kind is StreamingSVD:
            stream.update(rows, weights)
        else:
            stream.update(rows, ids, weights)

    def check(self, stream):
        setup, self.ratio = self.setup, None
        if not self.weights[-int(min(100 * (setup.half_life or 1e9), 1e9)) :].any():
            return
        truth = truth_of(self.rows, self.weights, setup.half_life, setup.center, setup.scale)
        if truth.is_borderline and (setup.scale is True or setup.kind is ColumnMoments):
            return
        if setup.kind is ColumnMoments:
            np.testing.assert_allclose(stream.deviations(), truth.deviations, 1e-8)
            return

        model = model_of(stream, setup)
        self.ratio = check_model(model, truth, setup)
        assert model.rows_seen == len(self.rows)
        if setup.kind is not StreamingSVD:
            assert stream.weight == pytest.approx(truth.weight, rel=1e-9)
            check_coreset(stream, self.rows, truth, setup)


def model_of(stream, setup):
    if setup.kind is StreamingCoreset:
        exact = stream._scaled_second_moments()
        return build_model(exact.spectrum(setup.k), exact.moments, setup.center, 1, None)
    return (stream if setup.kind is StreamingSVD else stream._aimed_view().svd).model()


def check_model(model, truth, setup):
    """Assert the rules. Returns the true error over the estimate, if the model has only that."""
    values, true = model.values, truth.values[: setup.k]
    assert model.weight == pytest.approx(truth.weight, rel=1e-9)
    if setup.center:
        spread = np.where(np.isfinite(truth.deviations), truth.deviations, 0.0)
        allowed = 1e-13 * np.abs(truth.mean) + 1e-9 * spread / truth.weight**0.5 + 1e-9 * spread
        assert (np.abs(model.mean - truth.mean) <= allowed + 1e-130).all(), "the mean is off"
    if setup.scale is True:
        np.testing.assert_allclose(model.scale, truth.deviations, 1e-8)

    noise = 1e-13 * true[0] + 1e-130  # NumPy's own values are good to this.
    errors = np.maximum(np.abs(values - true) - noise, 0.0)
    errors /= np.where(values > 0, true + 1e-300, values[0] or 1.0)
    assert not (errors > 2 * model.errors).any(), f"errors {errors}, stated {model.errors}"
    assert (values <= true * (1 + 1e-6) + 1e-6 * true[0] + noise).all(), f"{values} > {true}"
    assert model.total == pytest.approx(np.square(truth.values).sum(), rel=1e-8, abs=1e-260)
    if setup.d <= EXACT_WIDTH:
        assert (model.errors[true > 1e-2 * true[0]] < 1e-6).all(), f"stated {model.errors}"
        return None
    if model.error is not None:
        return None
    assert errors.max() <= 3 * model.likely_error + 1e-6, f"{errors}, not {model.likely_error}"
    return errors.max() / (model.likely_error + 1e-300)


def check_coreset(stream, rows, truth, setup):
    is_aimed = setup.kind is not StreamingCoreset
    if not is_aimed or setup.scale is False:
        sample = stream.coreset("singleton")
        assert (
            np.array_equal(to_dense(sample.rows), rows[sample.ids]) and (sample.weights > 0).all()
        )
    coreset = stream.coreset("aimed" if is_aimed else "calibrated")
    assert (
        np.array_equal(to_dense(coreset.rows), rows[coreset.ids])
        and (np.diff(coreset.ids) > 0).all()
    )
    assert (coreset.weights > 0).all() and np.isfinite(coreset.weights).all()
    assert set(coreset.ids) <= set(stream.held_ids)
    if is_aimed and truth.values[0] > 1e-100:  # Forty rows need not do better than this.
        assert 0.5 < leading_svd(coreset, 1)[0][0] / truth.values[0] < 1.5, "the top value is off"
    if coreset.distortion is not None and coreset.distortion < 0.5 and len(coreset):
        true = truth.values[: setup.k]
        allowed = 2 * coreset.distortion * true + 1e-12 * true[0] + 1e-130
        found = coreset.svd(setup.k)[0]
        assert (np.abs(found - true) <= allowed).all(), f"{found} for {true}, {coreset.distortion}"


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)


def run_histories(number, count, phases=(Phase.generate, Phase.shrink)):
    """Returns the true error over the estimate, for each history that ended with only that."""
    estimates = []
    options = settings(
        max_examples=count,
        stateful_step_count=14,
        phases=phases,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    machine = seed(number)(lambda: History([number], estimates))
    stateful.run_state_machine_as_test(machine, settings=options)
    return estimates


HISTORIES_EACH = 25


def _outcome(number):
    always_compile()
    try:
        return run_histories(number, HISTORIES_EACH, [Phase.generate])
    except Exception as error:
        return f"run_histories({number}, {HISTORIES_EACH}): {error!r:.300}"


def long_run(count=2000, first=1000):
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, range(first, first + count // HISTORIES_EACH)))
    violations = [each for each in outcomes if isinstance(each, str)]
    ratios = np.array([ratio for each in outcomes if isinstance(each, list) for ratio in each])
    print(*violations, f"{count:,} histories, {len(violations)} violations.", sep="\n")
    print(
        f"The estimate holds in {np.mean(ratios <= 1):.1%} of the {len(ratios):,} that gave one. "
        f"The true error is {np.median(ratios):.2f} of it at the median, and {ratios.max():.2f} at "
        "worst."
    )
    return int(bool(violations) or np.mean(ratios <= 1) < 0.95)


if __name__ == "__main__":
    sys.exit(long_run(*map(int, sys.argv[1:])))
