"""The update of one cell by an overpass, on rain and errors drawn from known distributions."""

import numpy as np
import pytest

from consumers.rain.science.kalman import assimilate


def analyses(prediction, error, observation, noise):
    cells = np.stack(np.broadcast_arrays(prediction, error, observation, noise), -1).astype("f4")
    return np.array([assimilate(*cell)[0] for cell in cells.reshape(-1, 4)])


def test_with_errors_that_are_factors_the_analysis_beats_both_sources_and_keeps_the_total():
    def factors(spread):
        return np.exp(spread * random.standard_normal(20_000) - spread**2 / 2)

    random, prediction = np.random.default_rng(0), 6.0
    true = prediction * factors(0.6)
    observation = true * factors(0.6)
    found = analyses(prediction, true.std(), observation, noise=2)
    better = min(np.mean((source - true) ** 2) for source in (prediction, observation))
    assert np.mean((found - true) ** 2) < 0.75 * better
    assert found.mean() == pytest.approx(true.mean(), rel=0.05)


def test_a_storm_that_the_estimate_missed_is_believed_and_agreement_changes_nothing():
    assert analyses(0, 0.1, 30, noise=1) > 26
    assert analyses(8, 5, 8, noise=2) == pytest.approx(8)
