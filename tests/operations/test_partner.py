"""`amagumo run` on two processes."""

import psutil
import pytest

from amagumo.operations.pipeline import replaying
from amagumo.settings.file import load_settings
from tests.support import storms
from tests.support.cases import archived, assert_same_fields
from tests.support.processes import AMAGUMO, Processes, until

HOURS = 14


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("input")
    storms.write_hours(folder / "in", HOURS, segments=1)
    (folder / "settings.toml").write_text(
        "[scans]\nretrieve = false\n[stream]\nhorizon_hours = 2\n"
        '[bus.retention_hours]\n"products.rain" = 3\n'
    )
    basins = "--basins", storms.write_basins(folder / "basins.geojson")
    return "run", folder / "in", *basins, "--config", folder / "settings.toml"


def start(processes, *arguments):
    running = processes.start("run", *AMAGUMO, *arguments, NUMBA_NUM_THREADS=2)
    return until(psutil.Process(running.pid).children, 0.02)[0]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def hours_in(output):
    return len(list(output.glob("rain/**/*.nc")))


def test_whichever_process_is_killed_the_products_are_those_of_one(cli, arguments, tmp_path):
    one, two = tmp_path / "one", tmp_path / "two"
    assert cli(*arguments, "-o", one).exit_code == 0
    with Processes(tmp_path / "processes") as processes:
        partner = start(processes, *arguments, "-o", two)
        until(lambda: hours_in(two), 0.01)
        processes.kill("run")
        until(lambda: has_ended(partner), 0.01)
        before = hours_in(two)
        assert before < HOURS

        partner = start(processes, *arguments, "-o", two)
        until(lambda: hours_in(two) > before, 0.01)
        partner.kill()
        assert processes.wait("run") == 2
        assert "Run it again to resume" in processes.log("run")

        partner = start(processes, *arguments, "-o", two)
        assert processes.wait("run") == 0
        assert has_ended(partner)
    assert archived(two).keys() == archived(one).keys()
    assert_same_fields(archived(two), archived(one))
    for table in "rain.csv", "outlook.csv":
        assert (two / "basins" / table).read_text() == (one / "basins" / table).read_text()
    assert len(list(two.glob("alerts/*.xml"))) == len(list(one.glob("alerts/*.xml"))) > 0


def test_a_table_that_the_partner_cannot_use_stops_the_run(arguments, processes, tmp_path):
    (tmp_path / "rain.json").write_text("{")
    (tmp_path / "bad.toml").write_text('rain.table = "rain.json"')
    start(processes, *arguments[:2], "--config", tmp_path / "bad.toml", "-o", tmp_path / "out")
    assert processes.wait("run") == 2
    assert processes.log("run").startswith(f"amagumo: {tmp_path / 'rain.json'}: ")
    assert not (tmp_path / "out/.amagumo/installation.json").exists()


def test_the_log_is_trimmed_behind_the_partner_and_never_before_it(
    arguments, tmp_path, monkeypatch
):
    monkeypatch.setattr("amagumo.operations.pipeline._TURN_SECONDS", -1)
    monkeypatch.setattr("amagumo.operations.pipeline._LEAD_SECONDS", 0)
    monkeypatch.setattr("consumers.runtime.worker._EXPIRY_PERIOD", 2 * storms.HOUR)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    settings = load_settings(arguments[-1], {"output": tmp_path})
    with replaying([arguments[1]], settings, partnered=True) as replay:
        assert replay.partner
        assert replay.play().clean
        (held,) = replay.bus.extents(replay.bus.lanes("products.rain")).values()
    assert held.start > 0
    assert hours_in(tmp_path) >= HOURS
