"""How a whole replay's cost grows with ten times the cells, and with ten times the hours."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

from amagumo.operations.pipeline import replaying
from amagumo.settings import Settings
from benchmarks.merged import write_hour
from benchmarks.table import Row, peak_megabytes
from streamer.earth.grid import Bounds

_START = datetime(2024, 7, 1, tzinfo=UTC)


def _replay(paths: list[Path]) -> tuple[float, float]:
    """CPU seconds and peak megabytes, after two hours that load the kernels."""
    for files in (paths[:2], paths):
        with tempfile.TemporaryDirectory() as output:
            began = time.process_time()
            with replaying(files, Settings(output=Path(output))) as replay:
                if not replay.play().clean:
                    raise RuntimeError("input was rejected")
            seconds = time.process_time() - began
    return seconds, peak_megabytes()


def _cost(bounds: Bounds, hours: int) -> tuple[float, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        times = (_START + timedelta(hours=hour) for hour in range(hours))
        paths = [write_hour(Path(folder), time, bounds, n) for n, time in enumerate(times)]
        return pool.submit(_replay, paths).result()


def rows() -> list[Row]:
    few, many = (_cost(Bounds(0, -20, east, 20), 6)[0] for east in (30, 300))
    short, long = (_cost(Bounds(0, 0, 20, 20), hours) for hours in (24, 240))
    slower, larger = long[0] / short[0], long[1] / short[1]
    return [
        Row(
            "Ten times the cells: 6 hours of 1.2 million",
            f"{many:.1f} CPU-s",
            f"120,000 cells {few:.1f} CPU-s",
            f"{many / few:.1f}× the time",
        ),
        Row(
            "Ten times the hours: 240 of 40,000 cells",
            f"{long[0]:.1f} CPU-s, {long[1]:.0f} MB",
            f"24 hours {short[0]:.1f} CPU-s, {short[1]:.0f} MB",
            f"{slower:.1f}× the time, {larger:.2f}× the memory",
        ),
    ]
