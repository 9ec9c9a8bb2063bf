import csv
import os
import subprocess

import numpy as np
import pytest
import shapely

from consumers.floods.basins import read_basins
from consumers.floods.settings import FloodsSettings
from consumers.floods.sites import Sites
from consumers.floods.thresholds import defaults
from streamer.errors import InputError
from tests.support.archives import write_record
from tests.support.basins import SMALL, imerg_hours, rain_hour, write_basins
from tests.support.processes import AMAGUMO
from tests.support.product_maps import archive, messages

DAY = 4  # the place of 24 hours among the durations


def limits(folder, table=None, **attributes):
    path = write_basins(folder / "b.geojson", {"A": SMALL, "=B": SMALL}, **attributes)
    if table:
        (folder / "t.csv").write_text(table)
    settings = FloodsSettings(thresholds=table and folder / "t.csv")
    return read_basins(path, settings).thresholds


def test_a_named_row_beats_an_attribute_which_beats_the_row_for_all(tmp_path):
    table = "basin,hours,moderate,severe,extreme\n*,24,50,100,150\n'=B,24,,120,\n"
    found = limits(tmp_path, table, severe_24h=[110, 110], mod_1h=[None, "12 mm"])
    assert found[:, DAY].tolist() == [[50, 110, 150], [50, 120, 150]]
    assert found[:, 0].tolist() == [[20, 35, 50], [12, 35, 50]]


def test_a_basin_may_be_spelled_otherwise_unless_two_are_so(tmp_path):
    shapes = dict.fromkeys(["Río Cauca", "Tone 1.2", "Tone 12", "Mae", "Maé"], SMALL)
    rows = "RIO  CAUCA,24,41", "ｔｏｎｅ １２.,24,42", "mae,24,43"
    (tmp_path / "t.csv").write_text("\n".join(["basin,hours,moderate", *rows]), encoding="utf-8")
    settings = FloodsSettings(thresholds=tmp_path / "t.csv")
    found = read_basins(write_basins(tmp_path / "b.geojson", shapes), settings).thresholds
    assert found[:, DAY, 0].tolist() == [41, 80, 42, 80, 80]


def test_a_run_tells_of_a_row_that_is_of_no_basin(tmp_path):
    (tmp_path / "t.csv").write_text("basin,hours,moderate\n*,24,50\nKinnu,24,40")
    basins = write_basins(tmp_path / "b.geojson", {"Kinu": SMALL})
    record = write_record(tmp_path / "rain.nc", [1], 0)
    command = *AMAGUMO, "run", record, "--basins", basins, "--output", tmp_path / "out"
    table = {"AMAGUMO_FLOODS__THRESHOLDS": str(tmp_path / "t.csv")}
    done = subprocess.run(command, env=os.environ | table, capture_output=True, text=True)
    assert 'not being watched: "Kinnu"' in done.stderr


def test_thresholds_still_rise_when_a_stated_one_passes_a_default(tmp_path):
    found = limits(tmp_path, moderate_24h=[160, None], extreme_24h=[None, 20])
    assert found[:, DAY].tolist() == [[160, 260, 400], [8, 13, 20]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A,5,10,20", "line 2: hours must be one of"),
        ("A,24,30,20", "line 2: thresholds must rise"),
        ("A,24,lots,20", "line 2: .*not a number"),
        ("A,24,#DIV/0!,20", "line 2: .*a spreadsheet's error"),
        ("Z,24,10,20", "names none of the basins"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"t.csv: {cause}"):
        limits(tmp_path, f"basin,hours,moderate,severe\n{row}\n")


@pytest.mark.parametrize("case", ["colombia-2001", "west-africa-2016"])
def test_defaults_fall_with_area_as_real_heavy_rain_does(shared, case):
    day = [hour.fields["precipitation"][:240, :240] for hour in imerg_hours(shared, case, 24)]
    cells = np.nan_to_num(day)
    boxes = cells.reshape(24, 24, 10, 24, 10).mean(axis=(2, 4))
    cell, box = defaults(np.array([120.0, 12_000.0]))[..., 0]
    for index, hours in enumerate((1, 3, 6, 12, 24)):
        totals = [rain.reshape(-1, hours, *rain.shape[1:]).sum(axis=1) for rain in (boxes, cells)]
        heavy = [np.percentile(each.max(axis=0), 99) for each in totals]
        print(f"{hours} h: ours {box[index] / cell[index]:.2f}, IMERG {heavy[0] / heavy[1]:.2f}")
        assert box[index] / cell[index] == pytest.approx(heavy[0] / heavy[1], abs=0.1)


def test_fitted_thresholds_are_percentiles_of_unbroken_wet_totals_and_can_be_used(tmp_path, cli):
    rates = [*range(1, 22), None, 0, 0, 0]  # the hour that is None is not in the archive
    hours = [rain_hour(hour, rate) for hour, rate in enumerate(rates) if rate is not None]
    archive(tmp_path / "out", messages(*hours))
    path = write_basins(tmp_path / "b.geojson", {"=A": SMALL, "Far": shapely.Point(0, 0)})
    table = tmp_path / "fitted.csv"
    options = "--basins", path, "--output", table, "--percentiles", "50,75,100"
    done = cli("fit", "thresholds", tmp_path / "out", *options)
    assert done.exit_code == 0, done.stderr
    assert "24 hours of rain" in next(csv.DictReader(table.read_text().splitlines()))["origin"]
    fitted = read_basins(path, FloodsSettings(thresholds=table)).thresholds
    assert fitted[0, :2].tolist() == [[11, 16, 21], [33, 46.5, 60]]
    assert fitted[0, DAY].tolist() == fitted[1, DAY].tolist() == [80, 130, 200]


def test_a_dry_archive_gives_no_thresholds(tmp_path, cli):
    archive(tmp_path / "out", messages(rain_hour(0, 0)))
    path = write_basins(tmp_path / "b.geojson", {"A": SMALL})
    done = cli("fit", "thresholds", tmp_path / "out", "--basins", path, "-o", tmp_path / "t.csv")
    assert done.exit_code == 2 and "longer archive" in done.stderr


@pytest.mark.parametrize(
    "column", ["severe_24h_mm", "severe_24h (mm)", "severe_24hr", "Severe 1 day", "24h_sever"]
)
def test_a_threshold_is_read_however_its_column_is_spelled(tmp_path, column):
    assert limits(tmp_path, **{column: [111, 111]})[0, DAY, 1] == 111
    assert limits(tmp_path, f"basin,{column}\nA,112")[0, DAY, 1] == 112


def test_a_table_may_have_a_cut_severity_a_unit_and_hours_with_theirs(tmp_path):
    found = limits(tmp_path, "basin,hours,sever,extreme (in)\nA,24h,111,10\nA,3 hours,55,")
    assert found[0, DAY, 1:].tolist() == [111, 254] and found[0, 1, 1] == 55


def test_a_column_that_is_not_read_is_named(tmp_path, caplog):
    limits(tmp_path, "basin,hours,severe,danger\nA,24,111,150", sever=[1, 2], moderate_1=[3, 4])
    assert "not read as thresholds: sever, moderate_1" in caplog.text
    assert "not read: 'danger'" in caplog.text


def record_of(folder, rain):
    """An output whose rain.csv holds these simulated hours of one city, and the city's file."""
    path = write_basins(folder / "b.geojson", {"City": SMALL})
    Sites.of(read_basins(path, FloodsSettings())).write(folder / "out")
    times = np.datetime64("2001-01-01T00:00:00") + np.arange(len(rain)).astype("m8[h]")
    rows = (f"{time}Z,City,{mm:.2f},1\n" for time, mm in zip(times, rain, strict=True))
    (folder / "out/basins/rain.csv").write_text("time,basin,rain_mm,coverage\n" + "".join(rows))
    return "fit", "thresholds", folder / "out", "--basins", path, "-o", folder / "t.csv"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "too few wet totals"),
        (("--percentiles", "50,75,90"), "would call light rain a flood"),
        (("--return-periods", "2,10,50"), "under 13 nearly whole years"),
    ],
)
def test_two_days_of_drizzle_give_no_thresholds(tmp_path, cli, options, words):
    drizzle = np.where(np.arange(48) % 4, 0, np.linspace(2, 2.4, 48))
    done = cli(*record_of(tmp_path, drizzle), *options)
    assert done.exit_code == 2 and words in done.stderr and not (tmp_path / "t.csv").exists()


def test_one_steady_storm_gives_no_severities(tmp_path, cli):
    done = cli(*record_of(tmp_path, np.linspace(10, 11, 500)))
    assert done.exit_code == 2 and "within a tenth of each other" in done.stderr


def test_return_periods_give_depths_that_are_reached_that_often(tmp_path, cli):
    random, years = np.random.default_rng(0), 12
    rain = random.exponential(5, years * 8766) * (random.random(years * 8766) < 0.02)
    done = cli(*record_of(tmp_path, rain), "--return-periods", "1,5,20")
    assert done.exit_code == 0, done.stderr
    settings = FloodsSettings(thresholds=tmp_path / "t.csv")
    fitted = read_basins(tmp_path / "b.geojson", settings).thresholds[0]
    # 175 wet hours a year pass 5 ln(175 T) mm once in T years.
    np.testing.assert_allclose(fitted[0], 5 * np.log(175.3 * np.array([1, 5, 20])), rtol=0.15)
    assert "return periods of 1 5 20 years" in (tmp_path / "t.csv").read_text()
