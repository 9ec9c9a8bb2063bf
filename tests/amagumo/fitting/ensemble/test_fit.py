from dataclasses import replace

import numpy as np
import pytest

from amagumo.fitting.ensemble import fit
from amagumo.fitting.ensemble.records import Boxes, Issue, Record
from amagumo.fitting.held_out import NothingToLearnError
from amagumo.fitting.rain.cases import first_issues
from amagumo.fitting.rain.folders import read_case
from benchmarks.rain_feeds import live_feed
from consumers.ensemble.basins import Fallen
from consumers.ensemble.forecast import Forecast
from consumers.ensemble.noise import Correlation
from consumers.ensemble.table import Parameters, Spread, load_table
from consumers.rain.science.filter import RainFilter
from streamer.earth.grid import Grid
from tests.support.cases import CASES
from tests.support.product_maps import HOUR, START

GRID = Grid(0.1, 0, 0, 150, 150)


def made_up(rate, parameters=fit.FIRST_GUESS):
    """Its truth is a member of an ensemble of another day."""
    nowcast, boxes = np.full((2, 6, *GRID.shape), rate, "f4"), Boxes.over(GRID)
    forecast = Forecast(*nowcast.copy(), GRID, START - 33 * HOUR, parameters, 2)
    truth = forecast.members(np.arange(150 * 150))[:, 0].reshape(6, *GRID.shape)
    fallen = Fallen(*np.zeros((3, 0, len(boxes.sides)), "f4"))
    return Record(
        "made up", GRID, boxes, truth, boxes.means(truth), [Issue(0, START, fallen, nowcast)]
    )


def test_crps_is_the_area_between_two_distributions_squared():
    """Members 1, 2 and 6 against 3 differ by 1/3 for 1 mm, by 2/3 for 1 and by 1/3 for 3."""
    assert fit.crps(np.float32([6, 1, 2]), np.float32(3)) == pytest.approx(1 / 9 + 4 / 9 + 3 / 9)


def test_the_spread_and_correlation_of_made_up_errors_are_found_again(monkeypatch):
    monkeypatch.setattr("consumers.ensemble.forecast.LEAST_MOTION_ERROR", 0)  # errors stay put
    given = Correlation((0.4, 0.6, 0, 0), 8.0)
    records = [made_up(4, replace(fit.FIRST_GUESS, correlation=given, spread=Spread(1, 1, 0.7)))]
    assert fit._nowcast_spread(records, fit.FIRST_GUESS) == pytest.approx(0.7, abs=0.07)
    found = fit._correlation(records)
    assert found.weights == pytest.approx(given.weights, abs=0.1)
    assert found.lifetime == pytest.approx(given.lifetime, rel=0.25)


def test_a_dry_case_is_refused():
    with pytest.raises(NothingToLearnError, match="too little rain"):
        fit.fit_parameters([made_up(0)])


@pytest.mark.soak
def test_a_table_fitted_on_one_storm_has_skill_on_the_other(shared, cli, tmp_path):
    from benchmarks.outlook_skill import answers, basin_scores, map_scores  # slow to import

    fitted_on, judged = (shared / "data" / "rain" / name for name in CASES)
    assert cli("fit", "ensemble", fitted_on, "--output", tmp_path / "own.json").exit_code == 0
    table, case = load_table(tmp_path / "own.json"), read_case(judged)
    assert CASES[0] in table.origin and CASES[1] not in table.origin
    rain_filter, feed = RainFilter(case.grid), live_feed(shared, case, "open", 0)
    record = Record.of(rain_filter, case, feed, Boxes.over(case.grid, [(5, 5)]), 1)
    said = answers(record, Parameters.of(table))
    skill, chances_over_events, found_ahead, _ = basin_scores(said.chance, said)
    assert skill >= 0.45 and 0.8 <= chances_over_events <= 1.25 and found_ahead >= 0.55
    maps = np.stack([hour.rain for _, hour in first_issues(rain_filter, case, feed)])
    scores = map_scores(record, maps, Parameters.of(table))
    assert (scores["CRPS of ours"] < scores["CRPS of STEPS"]).all()
    assert scores["Heavy area, mean"][:3] == pytest.approx([1] * 3, abs=0.4)
