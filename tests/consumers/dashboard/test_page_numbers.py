"""Every number on the page, in Chromium, against the product files."""

import subprocess
import sys
from contextlib import closing

import pandas as pd
import pytest
from playwright.sync_api import expect

from consumers.runtime import STATE_FOLDER
from streamer.bus.connect import open_bus
from streamer.bus.settings import BusSettings
from tests.consumers.dashboard import storm
from tests.consumers.dashboard.audit import Files, about, audit, facts, numbers
from tests.consumers.dashboard.hands import Finger, Keyboard, Mouse
from tests.support.product_maps import HOUR, START


def row(page, name):
    return page.locator("#rows button").filter(has=page.get_by_text(name, exact=True))


def downloaded(hand, section):
    with hand.page.expect_download() as download:
        hand.press(hand.page.locator(section).get_by_text("Download CSV"))
    return pd.read_csv(download.value.path(), parse_dates=["start", "end"]).set_index("start")


@pytest.mark.parametrize(
    ("hands", "bus_settings"),
    [(Mouse, "kafka"), (Finger, "embedded"), (Keyboard, "embedded")],
    indirect=["bus_settings"],
)
def test_the_numbers_are_those_of_the_files_at_each_hour_and_after_a_revision(
    install, bus, visit, hands
):
    served = storm.tell(install(bus, **storm.SET_UP))
    hand = hands(page := visit(served.address, **hands.DEVICE))
    files, cell = Files(served.site.output, bus), hand.pick(36.05, 140.65)
    last_said = files.standing("Kinu", None)[-1]
    assert abs(last_said.rain_mm - files.total("Kinu", storm.END - HOUR, last_said.hours)[0]) > 5

    assert files.standing("Kinu", START + HOUR)[-1].event == "watch"

    # The latest frame, a forecast, an hour with a gap, a severe one, and one under a watch.
    for index in (9, 11, 6, 4, 0, 3):
        hand.step_to(index)
        audit(page, files, index, "Kinu", cell)

    served.publish_together([storm.hour_map(3, 27)], storm.END + HOUR / 3)
    files = Files(served.site.output, bus)
    expect(page.locator("#remarks")).to_contain_text("revision 1")
    for _ in range(2):  # before the second poll, all that the first saw has been drawn
        with page.expect_request("**/api/status?"):
            pass
    for index in (3, 5):
        hand.step_to(index)
        audit(page, files, index, "Kinu", cell)

    table, hours = downloaded(hand, "#basin").query("kind == 'estimate'"), files.hours("Kinu")
    pd.testing.assert_series_equal(table.rain_mm, hours.rain_mm, check_index=False, atol=1e-3)
    assert list(table.index) == list(hours.index) and list(table.revision) == list(hours.revision)
    stored = [
        each.precipitation.sel(lat=cell[0], lon=cell[1], method="nearest")
        for each in files.timeline[:8]
    ]
    assert list(downloaded(hand, "#cell").value[:8]) == about(
        *(x.item() for x in stored), within=1e-4
    )

    hand.press(page.locator("#peak"))
    assert numbers(page.inner_text("#cell h2 .name")) == numbers(page.inner_text("#peak"))[:1]

    hand.press(page.get_by_role("button", name="Gauges"))
    report = storm.station_hour(5)
    assert page.locator("#rows .total").all_inner_texts() == ["7.0 mm", f"{report.rain[0]:.1f} mm"]
    assert "2.50 mm raw, 1.25 corrected" in page.inner_text("#about")
    hand.press(row(page, "Mito"))
    shown = numbers(" ".join(facts(page, "#gauge").values()))
    assert shown == about(report.rain[0], report.satellite[0], report.estimate[0])
    series = downloaded(hand, "#gauge").rain_mm
    assert series[START + 3 * HOUR] == pytest.approx(storm.station_hour(3).rain[0])
    hand.press(row(page, "<i>Stuck</i>"))
    expect(page.locator("#gauge")).to_contain_text("Left out as stuck: it repeats 7 mm.")
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


@pytest.mark.soak
def test_the_numbers_are_those_of_the_demos_files(cli, visit, tmp_path):
    output = tmp_path / "demo"
    assert cli("demo", "--output", output).exit_code == 0
    (tmp_path / "settings.toml").write_text("dashboard.port = 0")
    command = "consume", "dashboard", "--output", output, "--config", tmp_path / "settings.toml"
    with (
        closing(open_bus(BusSettings(), output / STATE_FOLDER)) as bus,
        subprocess.Popen(
            [sys.executable, "-m", "amagumo", *command], stderr=subprocess.PIPE, text=True
        ) as server,
    ):
        try:
            files = Files(output, bus, "rain_gauge")
            address = next(line for line in server.stderr if "Dashboard: " in line).split()[-1]
            hand = Mouse(page := visit(address + "#zone=UTC"))
            steps = len(files.timeline)
            expect(page.locator("#slider")).to_have_attribute("max", str(steps - 1), timeout=300e3)
            expect(page.locator("#intake")).to_contain_text("36 of 36", timeout=300e3)
            page.wait_for_timeout(20e3)  # the dashboard reads each topic at its own pace
            for basin in files.rain.basin.unique()[::3]:
                hand.press(row(page, basin))
                hand.press(page.locator("#peak"))
                cell = numbers(page.inner_text("#peak"))[1:]
                for index in (steps - 1, steps - 7, 12, 8, 3):
                    hand.step_to(index)
                    audit(page, files, index, basin, cell)
        finally:
            server.terminate()
