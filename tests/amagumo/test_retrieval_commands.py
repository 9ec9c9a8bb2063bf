import json

import numpy as np
import pandas as pd
import pytest

from consumers.retrievals import cloud_tables
from consumers.retrievals.cloud_tables import CloudTables
from consumers.retrievals.library import SHIPPED
from streamer.fitted import Fitted
from tests.support.weather import GFS

TRUTH = [
    "precipitable_water",
    "clavrx_cloud_type",
    "clavrx_cloud_pressure",
    "measured_ghi",
    "nsrdb_ghi",
]


@pytest.fixture(scope="module")
def sites(shared):
    return shared / "data/stations/goes_sites_2019-01.csv"


@pytest.fixture(scope="module")
def afternoon(sites):
    rows = pd.read_csv(sites)
    return rows[rows.time.str.match("2019-01-04T(18|19|20)")].reset_index(drop=True)


@pytest.fixture
def run(cli, tmp_path):
    """Runs `fit` or `retrieve` on a path or a data frame, and gives what it wrote."""

    def call(verb, method, table, *options):
        if isinstance(table, pd.DataFrame):
            table.to_csv(table := tmp_path / "table.csv", index=False)
        output = tmp_path / ("fitted.json" if verb == "fit" else "out.csv")
        done = cli(verb, method, table, "--output", output, *options)
        assert done.exit_code == 0, done.stderr
        return json.loads(output.read_text()) if verb == "fit" else pd.read_csv(output)

    return call


def moist_sea(count=400, **columns):
    """Simulated clear rows over the western Pacific, at eight sites."""
    random = np.random.default_rng(0)
    site = np.arange(count) % 8
    rows = {
        "time": "2007-08-15T00:00Z",
        "lat": 2.0 * site,
        "lon": 150.0,
        "t11": random.uniform(290, 297, count),
        "t700": random.uniform(278, 284, count),
        "satellite_zenith": random.uniform(0, 60, count),
        "cloud": 0,
    }
    return pd.DataFrame(rows | columns).assign(t12=lambda r: r.t11 - random.uniform(0.5, 3, count))


@pytest.mark.parametrize(
    ("method", "variable"),
    [
        ("cloud_mask", "cloud_fraction"),
        ("precipitable-water", "precipitable_water"),
        ("cloud_top_height", "cloud_top_height"),
        ("solar", "solar_irradiance"),
    ],
)
def test_retrieve_adds_its_variable_and_reads_no_truth(run, afternoon, method, variable):
    whole = run("retrieve", method, afternoon)
    blind = run("retrieve", method, afternoon.drop(columns=TRUTH), "--sensor", "ABI")
    assert whole[variable].notna().sum() > 50 and whole.t11.equals(afternoon.t11)
    assert whole[variable].equals(blind[variable])


def test_a_table_as_a_spreadsheet_saves_it_gives_the_same(run, afternoon, tmp_path):
    saved = afternoon.assign(time=pd.to_datetime(afternoon.time).dt.strftime("%Y/%m/%d %H:%M"))
    text = saved.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "saved.csv").write_text(f"GOES at nine sites\n\n{text};;;\n", "utf-16")
    found = run("retrieve", "sunlight", tmp_path / "saved.csv")
    assert found.solar_irradiance.equals(run("retrieve", "sunlight", afternoon).solar_irradiance)


def test_the_order_of_rows_is_no_matter_and_a_row_with_no_place_stays_empty(run, afternoon):
    expected = run("retrieve", "cloud-top", afternoon).cloud_top_height
    mixed = pd.concat([afternoon[::-1], afternoon[:1].assign(lat=np.nan)])
    found = run("retrieve", "cloud-top", mixed).cloud_top_height
    np.testing.assert_array_equal(found, [*expected[::-1], np.nan])


def test_sunlight_is_zero_at_night_and_unknown_with_no_imagery(run):
    rows = pd.DataFrame({"time": ["2019-01-03T06:00Z", "2019-01-03T18:00Z"], "lat": 40, "lon": -88})
    found = run("retrieve", "sunlight", rows.assign(reflectance=np.nan)).solar_irradiance
    np.testing.assert_array_equal(found, [0, np.nan])


def test_an_analysis_takes_the_place_of_the_climatology(run, shared):
    row = pd.DataFrame({"time": ["2011-01-15T12:00Z"], "lat": 45, "lon": 150, "t11": 240})
    usual = run("retrieve", "cloud-top", row).cloud_top_height[0]
    assert (
        abs(
            run("retrieve", "cloud-top", row, "--analysis", shared / GFS).cloud_top_height[0]
            - usual
        )
        > 100
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda rows: rows.drop(columns="t12"), (), "no column 't12'"),
        (lambda rows: rows.assign(t11=rows.t11 - 273.15), (), "line 2: .*outside 150 to 360 K"),
        (lambda rows: rows, ("--sensor", "modis"), "'modis' is not known"),
        (lambda rows: rows, ("--sensor", "ahi"), "no row is in sight"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(cli, afternoon, tmp_path, change, options, cause):
    change(afternoon[afternoon.site == "bon"]).to_csv(tmp_path / "in.csv", index=False)
    done = cli("retrieve", "water", tmp_path / "in.csv", "-o", tmp_path / "out.csv", *options)
    assert done.exit_code == 2 and pd.Series([done.stderr]).str.contains(cause)[0]
    assert not (tmp_path / "out.csv").exists()


def test_too_few_rows_are_refused(cli, afternoon, tmp_path):
    afternoon[:5].to_csv(tmp_path / "in.csv", index=False)
    for method in ("cloud-mask", "water", "cloud-top", "sunlight"):
        done = cli("fit", method, tmp_path / "in.csv", "-o", tmp_path / "out.json")
        assert done.exit_code == 2 and "a fit needs" in done.stderr


def test_the_shipped_discriminant_is_what_its_command_fits(run, sites):
    fitted, shipped = (
        run("fit", "cloud-mask", sites),
        Fitted.load(SHIPPED / "cloud_mask.json", "cloud_mask"),
    )
    assert np.allclose(fitted["values"]["weights"], shipped.array("weights"), atol=0.02)
    assert fitted["scores"]["cloud_fraction"]["rmse"] ** 2 < 0.15


def test_water_is_within_6_mm_at_sites_left_out(run, sites):
    scores = run("fit", "water", sites)["scores"]
    assert scores["scored"] == "leaving out one site at a time"
    assert scores["fitted"]["rmse"] <= 6 and scores["the_default"]["rmse"] <= 6
    assert scores["a_constant"]["n"] == scores["fitted"]["n"] > 1500


def test_hourly_sunlight_is_within_75_watts_on_days_left_out(run, sites):
    rows = pd.read_csv(sites).query("site == 'bon'")
    scores = run("fit", "sunlight", rows)["scores"]
    assert scores["scored"].endswith("one day at a time")
    assert (
        scores["fitted"]["rmse"] <= 75 and scores["fitted"]["rmse"] < scores["uncalibrated"]["rmse"]
    )
    found = run("retrieve", "sunlight", rows).dropna(subset="measured_ghi")
    hourly = (found.solar_irradiance - found.measured_ghi).groupby(found.time.str[:13]).mean()
    assert np.sqrt((hourly**2).mean()) <= min(scores["the_paper's_parameters"]["rmse"], 63.6)
    cloudless = found[found.time.str.startswith("2019-01-03")]
    assert cloudless.solar_irradiance.mean() == pytest.approx(cloudless.measured_ghi.mean(), 0.02)
    assert found.solar_irradiance_direct.sum() > 0
    parts = found.solar_irradiance_direct + found.solar_irradiance_diffuse
    assert parts.to_numpy() == pytest.approx(found.solar_irradiance, abs=0.02)


def test_sunlight_from_the_infrared_alone_is_within_75_watts_and_states_its_error(run, sites):
    rows = pd.read_csv(sites).query("site == 'bon'")
    for name, given in (("visible", rows), ("infrared", rows.drop(columns="reflectance"))):
        found = run("retrieve", "sunlight", given).dropna(subset="measured_ghi")
        found["error"] = found.solar_irradiance - found.measured_ghi
        hourly = found.groupby(found.time.str[:13])[["error", "solar_irradiance_error"]].mean()
        real, stated = np.sqrt((hourly**2).mean())
        print(f"{name}: bias {hourly.error.mean():+.0f}, RMSE {real:.1f}, stated {stated:.0f}")
        assert real <= 75 and stated == pytest.approx(real, rel=0.25)


def test_cloud_tables_beat_opaque_cloud_against_noaas_pressure(run, sites):
    scores = run("fit", "cloud-top", sites)["scores"]
    assert scores["fitted"]["rmse"] < scores["the_default"]["rmse"] < scores["opaque_cloud"]["rmse"]


def test_monthly_coefficients_are_recovered_and_the_settings_can_name_them(run, tmp_path):
    rows = moist_sea(time=np.repeat(["2007-02-15T00:00Z", "2007-08-15T00:00Z"], 200))
    slope = np.repeat([10, 16], 200) * np.cos(np.radians(rows.satellite_zenith))
    rows["pw"] = 40 + slope * (rows.t11 - rows.t12) - 6 * np.log(rows.t11 - rows.t700)
    fitted = run("fit", "water", rows, "--sensor", "mtsat", "--prior-share", "1e-6")
    assert fitted["scores"]["fitted"]["rmse"] < 0.05
    assert fitted["values"]["coefficients"][0][:2] == [-36.11, 71.36]  # January is the paper's
    (tmp_path / "amagumo.toml").write_text('[scans.retrievals]\nwater = ["fitted.json"]\n')
    found = run(
        "retrieve", "water", rows, "--sensor", "mtsat", "--config", tmp_path / "amagumo.toml"
    )
    error = (found.precipitable_water - rows.pw).dropna()
    assert len(error) > 50 and error.abs().max() < 0.2


def test_a_station_7_mm_from_the_analysis_is_left_out_of_the_fit(run):
    rows = moist_sea(analysis_water=40.0)
    rows["pw"] = np.where(rows.lat == 0, 47.5, 46.5)
    scores = run("fit", "water", rows)["scores"]
    assert (scores["sites_screened_out"], scores["fitted"]["n"]) == (1, 350)


def test_tropical_heights_are_fitted_by_season(run, tmp_path):
    rows = moist_sea(
        time=np.repeat(["2007-01-15T00:00Z", "2007-07-15T00:00Z"], 200), lat=12, t11=230, cloud=1
    )
    rows["cloud_top_height (km)"] = np.repeat([11, 14], 200)
    run("fit", "cloud-top", rows.assign(lon=150 + rows.index % 4))
    found = run("retrieve", "cloud-top", rows, "--fitted", tmp_path / "fitted.json")
    assert np.allclose(found.cloud_top_height, np.repeat([11_000, 14_000], 200), atol=400)


def seen_by_both(colder, wider, warm_error=0.0):
    random = np.random.default_rng(0)
    window, difference = random.uniform(200, 295, 3000), random.uniform(0, 8, 3000)
    other = window - colder + warm_error * (window > 265)
    columns = window, window - difference, other, other - difference / wider
    return pd.DataFrame(
        dict(zip(["t11", "t12", "reference_t11", "reference_t12"], columns, strict=True))
    )


@pytest.mark.parametrize("polar", [False, True])
def test_a_table_is_transferred_as_in_the_papers_example(run, tmp_path, polar):
    # Himawari's (240 K, 5 K) is MTSAT's (238 K, 3 K).
    pairs, options = seen_by_both(2, 5 / 3), ["--sensor", "ahi", "--from", "mtsat-2"]
    if polar:
        pairs = seen_by_both(0.5, 5 / 4, warm_error=6)
        seen_by_both(1.5, 4 / 3, warm_error=6).to_csv(tmp_path / "polar.csv", index=False)
        options += ["--polar", tmp_path / "polar.csv"]
    assert "transferred from mtsat" in run("fit", "cloud-top-transfer", pairs, *options)["origin"]
    new, old = (
        CloudTables.of(Fitted.load(path, "cloud_top")).summer_height
        for path in (tmp_path / "fitted.json", SHIPPED / "cloud_top.mtsat.json")
    )
    expected = cloud_tables.look_up(old, [238], [3])
    assert cloud_tables.look_up(new, [240], [5]) == pytest.approx(expected, abs=10)


@pytest.mark.parametrize(
    ("method", "kind"), [("water", "precipitable_water"), ("cloud-top", "cloud_top")]
)
def test_the_shipped_defaults_are_what_their_commands_build(cli, tmp_path, method, kind):
    shipped = Fitted.load(SHIPPED / f"{kind}.ahi-13.json", kind)
    assert shipped.rebuild.startswith(f"amagumo fit {method} --sensor ahi-13 --output ")
    assert cli(*shipped.rebuild.split()[1:-1], tmp_path / "again.json").exit_code == 0
    name = "coefficients" if method == "water" else "temperature"
    again = Fitted.load(tmp_path / "again.json", kind).array(name)
    assert np.allclose(again, shipped.array(name), atol=0.5)


def test_the_shipped_sunlight_is_what_its_command_builds(cli, tmp_path):
    shipped = Fitted.load(SHIPPED / "sunlight.json", "sunlight")
    assert cli(*shipped.rebuild.split()[1:-1], tmp_path / "again.json").exit_code == 0
    assert Fitted.load(tmp_path / "again.json", "sunlight").values == shipped.values


@pytest.fixture(scope="module")
def more_bands(sites):
    return pd.read_csv(sites.with_name("goes_sites_2019-01_more_bands.csv"))


def test_water_without_its_truth_beats_its_first_guess_and_knows_its_error(run, more_bands):
    found = run("retrieve", "water", more_bands.drop(columns=TRUTH))
    clear = more_bands.clavrx_cloud_type < 2
    scored = found[clear].dropna(subset="precipitable_water")
    ours, guess = (
        np.sqrt(((scored[name] - more_bands.precipitable_water) ** 2).mean())
        for name in ("precipitable_water", "precipitable_water_first_guess")
    )
    assert len(scored) > 0.85 * clear.sum() and ours < min(2, guess)
    assert np.sqrt((scored.precipitable_water_error**2).mean()) == pytest.approx(ours, rel=0.25)
    assert found.precipitable_water_all_sky.notna().all()
    assert found.precipitable_water_gap.eq(found.precipitable_water.isna()).all()


def test_the_shipped_band_model_is_what_its_command_fits_and_holds_at_sites_left_out(
    run, more_bands
):
    fitted = run("fit", "bands", more_bands)
    assert fitted["values"] == Fitted.load(SHIPPED / "band_model.json", "band_model").values
    scores = fitted["scores"]
    assert scores["scored"] == "leaving out one site at a time"
    assert scores["water"]["rmse"] <= 2 and scores["cloud_top"]["rmse"] <= 2.1
    for name in ("cloud_top", "detected_cloud_top"):
        assert 60 <= float(scores[f"{name}_within_its_error"][:-1]) <= 75


def test_the_shortwave_band_finds_low_cloud_at_night_with_no_more_false_cloud(run, more_bands):
    night = more_bands.time.str[11:13].astype(int).between(1, 11)
    low, clear = (night & more_bands.clavrx_cloud_type.between(*of) for of in ((2, 4), (0, 1)))
    ours, without = (
        run("retrieve", "cloud-mask", rows).cloud_fraction
        for rows in (more_bands, more_bands.drop(columns="t3_9"))
    )
    print(*(f"{mask[rows].mean():.1%}" for mask in (ours, without) for rows in (low, clear)))
    assert (
        ours[low].mean() > 0.65 > without[low].mean()
        and ours[clear].mean() <= without[clear].mean()
    )


@pytest.mark.parametrize("further", [(), ("t6_2", "t7_3", "t8_5", "t13_3")])
def test_typhoon_tops_lie_between_14_and_19_km(run, further):
    rows = pd.DataFrame(
        [
            (lat, lon, t11)
            for lat in (-12, 5, 15, 22)
            for lon in (100, 140)
            for t11 in (183, 190, 200)
        ],
        columns=["lat", "lon", "t11"],
    ).assign(time="2023-09-01T03:00Z", t12=lambda r: r.t11 - 0.3)
    found = run("retrieve", "cloud-top", rows.assign(**dict.fromkeys(further, rows.t11 + 1)))
    assert found.cloud_top_height.between(14_000, 19_000).all(), found.cloud_top_height.tolist()


def test_the_same_temperatures_at_a_slant_mean_less_water_and_lower_cloud(run):
    rows = pd.DataFrame(
        {"time": "2023-09-01T03:00Z", "lat": 10, "lon": 150, "satellite_zenith": [0, 65]}
    )
    water = run(
        "retrieve", "water", rows.assign(t11=295, t12=291, clear_t11=295)
    ).precipitable_water
    height = run("retrieve", "cloud-top", rows.assign(t11=275, t12=272)).cloud_top_height
    assert water[0] > water[1] + 3 and height[0] > height[1] + 300


@pytest.mark.parametrize(
    ("method", "paper", "kind"),
    [("water", "akatsuka", "precipitable_water"), ("cloud-top", "nishi", "cloud_top")],
)
def test_a_setting_chooses_the_papers_method(run, afternoon, tmp_path, method, paper, kind):
    config = tmp_path / "amagumo.toml"
    config.write_text(f'scans.retrievals.{method.replace("-", "_")}_method = "{paper}"')
    chosen = run("retrieve", method, afternoon, "--config", config)
    assert chosen.equals(
        run("retrieve", method, afternoon, "--fitted", SHIPPED / f"{kind}.abi-14.json")
    )
    assert not chosen.equals(run("retrieve", method, afternoon))
