"""The dashboard in Chromium, with three days of simulated global rain and 10,000 basins.

The server has just started and the browser is new, so nothing is cached on either side. Every
change of hour is to an hour that neither has seen. A time ends when the page has been painted
with all of its tiles and numbers.
"""

import io
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from datetime import datetime
from pathlib import Path

import numpy as np
import shapely
from playwright.sync_api import sync_playwright

from benchmarks.basins import GRID, HOUR, RATE, START, simulated_basins, simulated_rain
from benchmarks.table import Row
from consumers.dashboard.holdings import Holdings
from consumers.dashboard.server import serving
from consumers.dashboard.settings import DashboardSettings
from consumers.floods.geometry import OUTLINE_VERTICES
from consumers.maps.product import ProductMap
from consumers.maps.publisher import Publisher
from consumers.runtime import Site
from streamer.bus.messages import Message
from streamer.bus.messages.floods import DURATIONS, SEVERITIES, Alert, BasinCatalogue, BasinRain
from streamer.bus.messages.outlooks import QUANTILES, BasinOutlook

BASINS, ALERTS, BLOCK, MEMBERS = 10_000, 500, 1000, 24
SETTINGS = DashboardSettings(port=0)
NAMES = tuple(f"Basin {n}" for n in range(BASINS))
BLOCKS = [slice(first, first + BLOCK) for first in range(0, BASINS, BLOCK)]
VIEWS = {"the globe": "", "a country": "#map=5/0/20"}
CHANGES = 9  # of hour, in each view

_PAINTED = """async (step) => {
    const start = step === null ? 0 : performance.now();
    const slider = document.getElementById("slider");
    if (step !== null) Object.assign(slider, { value: step }).dispatchEvent(new Event("input"));
    const frame = () => new Promise(requestAnimationFrame);
    const unfinished = "[aria-busy=true], .leaflet-tile:not(.leaflet-tile-loaded)";
    while (document.querySelector(unfinished)) await frame();
    await frame();
    return (performance.now() - start) / 1000;
}"""


def _catalogue() -> Iterator[Message]:
    points = shapely.get_coordinates(simulated_basins(BASINS)).reshape(BASINS, -1, 2)
    kept = np.linspace(0, points.shape[1] - 1, OUTLINE_VERTICES).astype(int)
    outlines = tuple(shapely.to_wkb(shapely.polygons(points[:, kept])))
    limits = np.tile(np.outer(np.sqrt(DURATIONS), [12, 24, 40]).astype(np.float32), (BLOCK, 1, 1))
    for n, part in enumerate(BLOCKS):
        yield BasinCatalogue("bench", n, len(BLOCKS), NAMES[part], outlines[part], limits)


def _hour(start: datetime, random: np.random.Generator) -> Iterator[Message]:
    """A fifth of the basins are wet."""
    end, wet = start + HOUR, np.arange(BLOCK) % 5 == 0

    def some(*shape: int) -> np.ndarray:
        return random.random((*shape, BLOCK), np.float32) * wet

    for n, part in enumerate(BLOCKS):
        place, totals = (n, len(BLOCKS), NAMES[part]), 30 * some(7).cumsum(axis=0)
        rest = np.zeros(totals.shape, np.uint8), some(), 6, some()
        yield BasinRain(start, 0, end, *place, totals[0], some(), some() * 0 + 1, totals, *rest)
        ensemble = 9 * some(MEMBERS, 12), np.sort(9 * some(len(QUANTILES), 12), axis=0)
        yield BasinOutlook(end, end, *place, some(7, 3) ** 4, *ensemble, some(7), some(6))


def _alerts(time: datetime) -> Iterator[Alert]:
    for n, name in enumerate(NAMES[:: BASINS // ALERTS]):
        names = f"{time:%d%H}-{n}", f"incident-{n}", (), name
        step = "rain", "updated", SEVERITIES[(n + time.hour // 6) % 3], time, time, START, time
        figures = 6, 80.0, 60.0, True, 5.0, 6, 40.0
        yield Alert(*names, *step, *figures, b"outline", True, severity_since=time)


def _fill(site: Site) -> None:
    held, publisher = Holdings(site, SETTINGS.frames), Publisher("rain", HOUR)
    rain, random = simulated_rain(), np.random.default_rng(2)
    with held.cache.opened():
        messages = list(_catalogue())
        for hour in range(SETTINGS.frames):
            start, fields = START + hour * HOUR, {"precipitation": np.roll(rain, 7 * hour, axis=1)}
            whole = ProductMap("rain", start, start + HOUR, GRID, fields, {"precipitation": RATE})
            messages += [*publisher.publish(whole, whole.end), *_hour(start, random)]
            messages += _alerts(whole.end) if hour % 6 == 0 else ()
            for message in messages:
                for store in held.maps, held.basins, held.outlooks, held.alerts:
                    store.record(message)
            messages = []


@contextmanager
def served(folder: Path) -> Iterator[str]:
    site = Site(GRID, folder, simulated=True)
    if not site.state.exists():
        _fill(site)
    with (
        redirect_stderr(io.StringIO()),
        serving(Holdings(site, SETTINGS.frames), SETTINGS, site) as address,
    ):
        yield address


def measure(folder: Path) -> Iterator[Row]:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        for name, link in VIEWS.items():
            with served(folder) as address:
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.goto(address + link, wait_until="commit")
                page.wait_for_selector("#slider", state="attached")
                first = page.evaluate(_PAINTED, None)
                changes = [page.evaluate(_PAINTED, 3 + 7 * n) for n in range(CHANGES)]
                assert f"{ALERTS} of {BASINS:,} under alert" in page.inner_text("#tally")
                page.context.close()
            work = f"Dashboard, 10,000 basins with 500 alerts on a global map, looking at {name}"
            yield Row(f"{work}: first view", f"{first:.1f} s")
            times = f"{statistics.median(changes):.2f} s, at most {max(changes):.2f}"
            yield Row("The same: another hour", times)


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return list(measure(Path(folder)))
