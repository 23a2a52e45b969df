"""A seeded sample of the tests for every history. `make histories` is the long run."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import svds

from histories import commands, streams
from histories.sensors import EVENTS, Sensors
from streamsvd import StreamingSVD


@pytest.mark.slow
@pytest.mark.parametrize("number", range(4))
def test_any_history_of_a_stream_keeps_the_rules(number):
    streams.run_histories(number, 5)


@pytest.mark.parametrize("number", range(48))
def test_a_fault_that_lasts_or_passes_through_every_kind_of_step(number):
    """Hypothesis's histories are often short. These each have every step, and one fault."""
    history = streams.History([number])
    with history.stack:
        history.begin(number)
        history.update(7, 3, restarts=True)
        history.sensors_change(EVENTS[number % 6], 1, 400)
        history.refused_update(2 + 400 * (number % 2), np.nan, in_weight=False)
        history.pickle()
        history.merge([60, 1])
        history.ask()
        history.sensors_change("recover all" if number % 12 < 6 else "freeze", 0, 60)
        history.update(255, 3, restarts=number % 4 == 0)
        history.hundreds_of_half_lives_in_small_steps()
        history.the_count_is_right()
        history.teardown()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(commands.FORMS)))
def test_any_history_of_a_command_keeps_the_rules(seed):
    commands.check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("half_life", [None, 300])
def test_the_estimate_of_one_pass_holds_on_bursty_streams_and_is_not_idle(half_life):
    ratios = []
    for seed in range(40):
        sensors, days = Sensors(600, seed, is_bursty=True), []
        stream = StreamingSVD(3100, 3, half_life=half_life)
        for _ in range(4 + seed % 8):
            days.append(sparse.csr_array(sensors.read(200)))
            days[-1].resize(200, 3100)
            stream.update(days[-1])
            stream.compact()
        roots = np.exp2(-np.arange(200 * len(days))[::-1, None] / (half_life or np.inf) / 2)
        model, true = stream.model(), svds(sparse.vstack(days) * roots, 3, random_state=0)[1][::-1]
        ratios.append(np.abs(model.values / true - 1).max() / model.likely_error)
    assert np.mean(np.array(ratios) <= 1) >= 0.95 and np.median(ratios) > 0.05
