"""A whole simulated GMI orbit, from its level-1C file to encoded rain swaths."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from amagumo.simulation.overpasses import Track, write_overpass
from benchmarks.table import Row, median_seconds
from consumers.microwave.overpasses import OverpassConsumer
from consumers.microwave.settings import MicrowaveSettings
from consumers.runtime import Site
from streamer.bus.messages import Message, encode
from streamer.earth.grid import GSMAP_BOUNDS, Grid
from streamer.readers import InputFile, gpm_1c
from tests.support.simulation import orbit

START = datetime(2024, 7, 10, tzinfo=UTC)
RAINY_SHARE = 0.12  # of the pixels, as in a natural sample of GMI's


def patchy_rain(path: Track) -> np.ndarray:
    waves = np.sin(1.3 * path.latitude) * np.sin(0.9 * path.longitude)
    edge = np.quantile(waves, 1 - RAINY_SHARE)
    return np.where(waves > edge, 0.3 * 60 ** ((waves - edge) / (1 - edge)), 0)


def read(file: Path) -> list[Message]:
    return list(gpm_1c.read(InputFile(file)))


def retrieve(blocks: list[Message]) -> list[bytes]:
    consumer = OverpassConsumer(MicrowaveSettings(), Site(Grid.covering(GSMAP_BOUNDS, 0.1), Path()))
    return [encode(swath) for block in blocks for swath in consumer.handle(block)]


def rows() -> list[Row]:
    path = orbit("GMI", START)
    with tempfile.TemporaryDirectory() as folder:
        file = write_overpass(Path(folder), "GMI", path, patchy_rain(path))
        reading = median_seconds(lambda: read(file), 3)
        whole = median_seconds(lambda: retrieve(read(file)), 3)
    work = f"GMI orbit, {path.latitude.size:,} simulated pixels, file to rain swaths"
    ours = f"{whole:.2f} s, of which reading {reading:.2f} s"
    return [Row(work, ours)]
