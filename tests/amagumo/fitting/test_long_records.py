"""Return periods and wetness, on forty real years of three basins. `pytest -s` prints figures."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import genextreme

from amagumo.fitting.floods.extremes import SHAPE, return_levels, yearly_maxima
from consumers.floods.past import WETNESS_KEPT_DAILY
from consumers.floods.thresholds import wetness_factor


@pytest.fixture(scope="module")
def caravan(shared):
    paths = sorted((shared / "data/basins/caravan").iterdir())
    return {path.stem: pd.read_csv(path, parse_dates=["date"]) for path in paths}


def spells(marked, pause=3):
    """Runs of marked days, joined across short pauses."""
    days = np.flatnonzero(marked)
    return np.split(days, np.flatnonzero(np.diff(days) > pause) + 1) if days.size else []


def test_return_levels_are_those_of_the_distribution_that_made_the_maxima():
    truth = genextreme(-SHAPE, 60, 20)
    maxima = truth.rvs(50_000, random_state=0)
    periods = np.array([0.5, 2, 50])
    np.testing.assert_allclose(
        return_levels(maxima, periods), truth.ppf(np.exp(-1 / periods)), 0.01
    )


def test_a_year_with_much_missing_has_no_maximum():
    hours = np.delete(np.arange(3 * 8766), np.s_[9000:11000])
    assert yearly_maxima(hours, hours / 8766).round().tolist() == [1, 3]


def test_storms_of_years_left_out_come_about_as_often_as_their_return_period(caravan):
    periods, counted, years = np.array([1, 2, 5, 10]), np.zeros(4), 0
    for record in caravan.values():
        rain, year = record["rain_mm"].to_numpy(), record["date"].dt.year.to_numpy()
        for fitted in (year % 2 == 0, year % 2 == 1):
            maxima = pd.Series(rain[fitted]).groupby(year[fitted]).max().to_numpy()
            counted += [len(spells(rain[~fitted] >= mm)) for mm in return_levels(maxima, periods)]
            years += len(set(year[~fitted]))
    print(f"\n{years} years: storms {counted} of {years / periods} expected, for {periods} years")
    assert np.all(np.abs(counted - years / periods) < 2.5 * np.sqrt(years / periods))


def high_flows_found(record, share, days=None):
    """With thresholds for 1 to 3 days, scaled so that `days` are at one. Also those days."""
    rain, flow = record["rain_mm"].to_numpy(), record["flow_mm"].to_numpy()
    wetness = lfilter([1], [1, -WETNESS_KEPT_DAILY], rain)
    totals = np.column_stack([np.convolve(rain, np.ones(n))[: len(rain)] for n in (1, 2, 3)])
    before = np.column_stack([np.r_[np.zeros(n), wetness[:-n]] for n in (1, 2, 3)])

    def alerted(scale):
        limits = scale * np.percentile(totals, 99, axis=0)
        lowered = limits * wetness_factor(limits[None, :, None], before, share)
        return (totals >= lowered).any(axis=1) & np.isfinite(flow)

    marked = alerted(brentq(lambda scale: alerted(scale).sum() - days, 0.5, 3) if days else 1)
    floods = spells(flow >= np.nanpercentile(flow, 99))
    found = sum(marked[max(each[0] - 2, 0) : each[-1] + 1].any() for each in floods)
    return found, len(floods), marked.sum()


def test_wetness_finds_more_high_flows_in_some_basins_and_fewer_in_another(caravan):
    gains = []
    for name, record in caravan.items():
        plain, floods, days = high_flows_found(record, 0)
        wet, _, as_many = high_flows_found(record, 0.2, days)
        print(f"\n{name}: of {floods} high flows, {plain} found, and {wet} with wetness")
        assert abs(as_many - days) <= 2
        gains.append(wet - plain)
    assert min(gains) < 0 < max(gains)
