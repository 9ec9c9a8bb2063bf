"""`amagumo reprocess` against fresh runs. The rain is simulated."""

import itertools
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely

from amagumo.operations import installation, revisions
from amagumo.operations.pipeline import replaying
from amagumo.settings.file import load_settings
from consumers.floods.rain_table import RainTable
from consumers.maps.assembler import Assembler
from consumers.products import store
from streamer.bus.messages.floods import BasinRain
from streamer.bus.transport import history
from tests.support import storms
from tests.support.archives import two_basins, write_record
from tests.support.basins import rain_rows, write_basins
from tests.support.cases import archived, assert_same_fields
from tests.support.processes import ROOT

FIRST = 20  # the record's first hour, so that it runs past midnight
OLD = [1, 2, 1, 0, 1, 2, 1, 3]
NEW = [1, 2, 1, 150, 5, 2, 1, 3]
NEXT = [2, 2]
PERIOD = "--from", "2020-03-01T22:00", "--to", "2020-03-02T02:00"
WET_HOUR = datetime(2020, 3, 1, 23, tzinfo=UTC)


class Case:
    def __init__(self, folder, cli):
        self.cli, self.basins = cli, two_basins(folder)
        self.old = write_record(folder / "old.nc", OLD, FIRST)
        self.new = write_record(folder / "new.nc", NEW, FIRST)
        self.next = write_record(folder / "next.nc", NEXT, FIRST + len(OLD))
        self.before, self.fresh, self.later = (folder / n for n in ("before", "fresh", "later"))
        self.run(self.before, self.old)
        self.run(self.fresh, self.new)
        self.run(self.later, self.new, self.next)

    def run(self, output, *more):
        assert self.cli("run", *more, "-o", output, "--basins", self.basins).exit_code == 0

    def reprocess(self, output, *more):
        return self.cli("reprocess", *more, *PERIOD, "-o", output)


@pytest.fixture(scope="module")
def case(tmp_path_factory, cli):
    return Case(tmp_path_factory.mktemp("case"), cli)


@pytest.fixture
def output(case, tmp_path):
    return shutil.copytree(case.before, tmp_path / "out")


def assert_as_fresh(output, fresh):
    assert archived(output).keys() == archived(fresh).keys()
    assert_same_fields(archived(output), archived(fresh))
    for ours, theirs in zip(rain_rows(output), rain_rows(fresh), strict=True):
        for name in theirs.keys() - {"revision", "provisional"}:
            if name.endswith("_mm") and theirs[name]:
                assert float(ours[name]) == pytest.approx(float(theirs[name]), abs=0.002), name
            else:
                assert ours[name] == theirs[name], name


def files_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if ".amagumo" not in path.parts}


def test_it_gives_a_fresh_runs_values_with_no_alert_and_tells_subscribers(case, output):
    alerts = files_of(output / "alerts")
    assert list(case.fresh.glob("alerts/2020*.xml"))  # the new rain would have raised one
    done = case.reprocess(output, case.new)
    assert done.exit_code == 0 and "2 revised, 2 the same" in done.stdout
    assert_as_fresh(output, case.fresh)
    settings = installation.recorded(load_settings(None, {"output": output}))
    with closing(installation.open_bus_of(settings)) as bus:
        *_, last = filter(None, map(Assembler().add, history(bus, "products.rain")))
        rain = [m for m in history(bus, "basins") if isinstance(m, BasinRain)]
    np.testing.assert_array_equal(last.field("precipitation"), 5)
    wet = [(each.revision, each.rain[0]) for each in rain if each.start == WET_HOUR]
    assert wet == [(0, 0), (1, pytest.approx(150))]

    written = files_of(output)
    assert case.reprocess(output, case.new).exit_code == 0
    assert files_of(output) == written
    case.run(output, case.old)  # the services meet the revisions
    assert files_of(output / "alerts") == alerts
    assert_as_fresh(output, case.fresh)


def test_a_running_stream_goes_on_from_the_new_rain(case, tmp_path, bus_settings):
    output = tmp_path / "out"
    case.run(output, case.old, *(("--broker", bus_settings.broker) * bool(bus_settings.broker)))
    settings = load_settings(None, {"output": output, "floods": {"basins": case.basins}})
    with replaying([case.next], settings) as stream:
        stream.worker.drain()
        assert case.reprocess(output, case.new).exit_code == 0
        assert stream.play().clean
    assert_as_fresh(output, case.later)


def test_the_basins_keep_the_product_that_was_chosen_for_them(case, tmp_path):
    output, chosen = tmp_path / "out", tmp_path / "settings.toml"
    chosen.write_text('gauges.enabled = true\nfloods.product = "rain"')
    case.run(output, case.old, "--config", chosen)
    assert case.reprocess(output, case.new).exit_code == 0
    settings = installation.recorded(load_settings(None, {"output": output}))
    with closing(installation.open_bus_of(settings)) as bus:
        rain = [m for m in history(bus, "basins") if isinstance(m, BasinRain)]
    assert {each.product for each in rain if each.revision} == {"rain"}


def test_the_stream_does_not_undo_it(case, output, tmp_path):
    case.reprocess(output, case.new)
    case.run(output, write_record(tmp_path / "late.nc", [9], FIRST + 3), case.next)
    assert_as_fresh(output, case.later)


@pytest.mark.parametrize(
    ("owner", "name", "calls"),
    [(store, "write", 1), (store, "write", 3), (RainTable, "put", 0), (revisions, "reissued", 3)],
)
def test_running_it_again_finishes_it(case, output, monkeypatch, owner, name, calls):
    real, left = getattr(owner, name), iter(range(calls))

    def dying(*arguments):
        apart = any("reprocess" in getattr(each, "parts", ()) for each in arguments)
        if not apart and next(left, None) is None:
            raise SystemExit(137)
        return real(*arguments)

    with monkeypatch.context() as patched:
        patched.setattr(owner, name, dying)
        assert case.reprocess(output, case.new).exit_code == 137
    assert archived(output).keys() == archived(case.before).keys()
    assert case.reprocess(output, case.new).exit_code == 0
    assert_as_fresh(output, case.fresh)
    case.run(output, case.next)
    assert_as_fresh(output, case.later)


KILLED = """
import itertools, os, signal, sys
from amagumo.cli import main

replace, count, last = os.replace, itertools.count(1), int(sys.argv[1])

def dying(scratch, path):
    replace(scratch, path)
    if "reprocess" not in str(path).split(os.sep) and next(count) == last:
        os.kill(os.getpid(), signal.SIGKILL)

os.replace = dying
main(sys.argv[2:])
"""


@pytest.mark.soak
def test_a_kill_after_any_file_that_it_replaces_loses_nothing(case, tmp_path):
    for files in itertools.count(1):
        output = shutil.copytree(case.before, tmp_path / f"out{files}")
        command = [
            sys.executable,
            "-c",
            KILLED,
            files,
            "reprocess",
            case.new,
            *PERIOD,
            "-o",
            output,
        ]
        code = subprocess.run(list(map(str, command)), cwd=ROOT, capture_output=True).returncode
        if code == 0:
            break
        assert code == -signal.SIGKILL
        assert archived(output).keys() == archived(case.before).keys()
        assert len(rain_rows(output)) == len(rain_rows(case.before))
        assert case.reprocess(output, case.new).exit_code == 0
        assert_as_fresh(output, case.fresh)
        case.run(output, case.next)
        assert_as_fresh(output, case.later)
    print(f"killed at {files - 1} points")
    assert files > 5


def test_too_few_files_change_nothing(case, output, tmp_path):
    before = files_of(output)
    blank = case.reprocess(output, write_record(tmp_path / "blank.nc", [np.nan], FIRST + 3))
    assert blank.exit_code == 1 and "fewer cells" in blank.stderr
    assert "no files cover 3 hours" in blank.stdout
    other = case.reprocess(output, case.next)
    assert other.exit_code == 2 and "none of the files is of that period" in other.stderr
    again = case.reprocess(output).stdout  # from the earlier files
    assert "4 the same" in again and "the period ends" not in again
    beyond = case.cli("reprocess", *PERIOD[:2], "--to", "2020-03-05T00:00", "-o", output)
    assert "the period ends at 2020-03-02 04:00 UTC" in beyond.stdout
    assert files_of(output) == before


@pytest.mark.soak
def test_a_late_overpass_gives_a_fresh_runs_maps_in_a_region_with_a_margin(cli, tmp_path):
    files, basins = storms.write_hours(tmp_path / "in", 4), storms.write_basins(tmp_path / "b.json")
    late = storms.write_overpass(tmp_path / "late", storms.START + 1.5 * storms.HOUR)
    region = "--region", "138.8,9,139.8,10.2", "--basins", basins
    period = "--from", "2024-07-01T01:00", "--to", "2024-07-01T05:00", "-o", tmp_path / "out"
    cli("run", files, "-o", tmp_path / "out", *region)
    cli("run", files, late, "-o", tmp_path / "fresh", *region)
    # 3° wider, and on to the lattice of 8° from 180°W and 60°S.
    (tmp_path / "wide.toml").write_text("region = {bounds = '132,4,142.8,13.2', margin = 0}")
    cli(
        "run", files, late, "-o", tmp_path / "wide", "--config", tmp_path / "wide.toml", *region[2:]
    )
    before = files_of(tmp_path / "out/rain")
    scans = [path for path in files.iterdir() if path.name.startswith("HS")]
    assert "fewer overpasses" in cli("reprocess", *scans, *period).stderr
    assert files_of(tmp_path / "out/rain") == before

    assert cli("reprocess", late, "--add", *period).exit_code == 0
    since = storms.START + storms.HOUR
    fresh = {
        (product, start): whole
        for (product, start), whole in archived(tmp_path / "fresh").items()
        if start >= since + storms.HOUR * ("nowcast" in product)
        and not product.endswith(("_now", "_chance"))
    }
    assert_same_fields(archived(tmp_path / "out"), fresh)
    found, wide = (
        [row["rain_mm"] for row in rain_rows(tmp_path / name)] for name in ("out", "wide")
    )
    assert found == wide
    assert {row["source"] for row in rain_rows(tmp_path / "out")} == {""}


@pytest.mark.soak
def test_gauges_given_later_correct_the_period_as_in_a_fresh_run(cli, shared, tmp_path):
    data = shared / "data/gauges/south-brazil-2023-11"
    files, gauges = sorted((data / "imerg").iterdir())[:24], ("--gauges", data / "gauges.csv")
    basins = write_basins(tmp_path / "b.json", {"Taquari": shapely.box(-52.5, -29.5, -51, -28.5)})
    cli("run", *files, "-o", tmp_path / "out", "--basins", basins)
    cli("run", *files, *gauges, "-o", tmp_path / "fresh", "--basins", basins)
    period = "--from", "2023-11-02", "--to", "2023-11-03", "-o", tmp_path / "out"
    assert cli("reprocess", *gauges, *period).exit_code == 0
    assert_as_fresh(tmp_path / "out", tmp_path / "fresh")
    assert (
        "rain_gauge " in (again := cli("reprocess", *period).stdout) and "12 revised" not in again
    )
