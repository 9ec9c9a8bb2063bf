"""How a whole replay's cost grows with ten times the cells, hours, basins and gauges."""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from amagumo.operations.pipeline import replaying
from amagumo.settings import Settings
from benchmarks.basins import simulated_basins, write_basins
from benchmarks.merged import write_hour
from benchmarks.table import Row, peak_megabytes
from streamer.clock import HOUR
from streamer.earth.grid import Bounds
from streamer.gauge_settings import GaugeTableSettings

_START = datetime(2024, 7, 1, tzinfo=UTC)
_STRIP, _HOURS = Bounds(0, -20, 30, 20), 6


def _replay(paths: list[Path], basins: Path | None, gauges: list[Path]) -> tuple[float, float]:
    """CPU seconds and peak megabytes, after two hours that load the kernels."""
    for files, tables in (paths[:2], gauges[:2]), (paths, gauges):
        with tempfile.TemporaryDirectory() as output:
            settings = Settings(output=Path(output)).changed("floods", basins=basins)
            settings = settings.changed("sources", gauges=GaugeTableSettings(interval="1h"))
            began = time.process_time()
            with replaying(files, settings, gauges=tables) as replay:
                if not replay.play().clean:
                    raise RuntimeError("input was rejected")
            seconds = time.process_time() - began
    return seconds, peak_megabytes()


def _write_gauges(folder: Path, bounds: Bounds, hour: int, count: int) -> Path:
    """Made-up showers, at the same places each hour."""
    corners = (bounds.south, bounds.west), (bounds.north, bounds.east)
    lat, lon = np.random.default_rng(0).uniform(*corners, (count, 2)).T
    rain = np.maximum(5 * np.sin(lat) * np.sin(lon - hour / 2), 0)
    end = f"{_START + (hour + 1) * HOUR:%FT%RZ}"
    rows = (f"G{n},{lat[n]:.3f},{lon[n]:.3f},{end},{rain[n]:.1f}" for n in range(count))
    path = folder / f"gauges-{hour}.csv"
    path.write_text("\n".join(["station,lat,lon,time (UTC),rain_mm", *rows]))
    return path


def _cost(bounds: Bounds, hours: int, basins: int = 0, gauges: int = 0) -> tuple[float, float]:
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        folder = Path(name)
        paths = [write_hour(folder, _START + n * HOUR, bounds, n) for n in range(hours)]
        shapes = None
        if basins:
            shapes = write_basins(folder / "basins.geojson", simulated_basins(basins, bounds))
        tables = [_write_gauges(folder, bounds, n, gauges) for n in range(hours) if gauges]
        return pool.submit(_replay, paths, shapes, tables).result()


def rows() -> Iterator[Row]:
    few, many = _cost(_STRIP, _HOURS)[0], _cost(Bounds(0, -20, 300, 20), _HOURS)[0]
    yield Row(
        "Ten times the cells: 6 hours of 1.2 million",
        f"{many:.1f} CPU-s",
        f"120,000 cells {few:.1f} CPU-s",
        f"{many / few:.1f}× the time",
    )
    short, long = (_cost(Bounds(0, 0, 20, 20), hours) for hours in (24, 240))
    yield Row(
        "Ten times the hours: 240 of 40,000 cells",
        f"{long[0]:.1f} CPU-s, {long[1]:.0f} MB",
        f"24 hours {short[0]:.1f} CPU-s, {short[1]:.0f} MB",
        f"{long[0] / short[0]:.1f}× the time, {long[1] / short[1]:.2f}× the memory",
    )
    for what in "basins", "gauges":
        some, more = (_cost(_STRIP, _HOURS, **{what: n})[0] - few for n in (1000, 10_000))
        yield Row(
            f"Ten times the {what}: what 10,000 add to 6 hours of 120,000 cells",
            f"{more:.1f} CPU-s",
            f"1,000 add {some:.1f} CPU-s",
            f"{more / some:.1f}× the time",
        )
