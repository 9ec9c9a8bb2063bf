"""Writing a global hourly map, and adding it to the totals. The rain is simulated."""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
from scipy.ndimage import zoom

from benchmarks.table import Row, median_seconds
from consumers.maps.assembler import Assembler
from consumers.maps.product import ProductMap, Variable
from consumers.maps.publisher import Publisher
from consumers.products import store
from consumers.products.datasets import map_dataset
from consumers.products.settings import GSMAP_VERSION
from consumers.products.totals import TotalsConsumer
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.settled import Settled
from streamer.earth.grid import GSMAP_BOUNDS, Grid

_HOUR = timedelta(hours=1)
_START = datetime(2026, 1, 1, tzinfo=UTC)


def _global_map() -> ProductMap:
    grid, random = Grid.covering(GSMAP_BOUNDS, 0.1), np.random.default_rng(0)
    storms = zoom(random.standard_normal((120, 360), np.float32), 10, order=1)
    rain = np.expm1(3 * np.maximum(storms - 0.7, 0))  # a seventh of the cells are wet
    fields = {
        "precipitation": rain,
        "precipitation_error": np.sqrt(rain + 0.1),
        "overpass_age": np.broadcast_to(np.float32(grid.lon % 30 / 10), grid.shape),
        "overpass_sensor": np.ones(grid.shape, np.uint8),
        "quality_flag": np.zeros(grid.shape, np.uint8),
    }
    variables = {name: Variable("1", name) for name in fields}
    return ProductMap("rain", _START, _START + _HOUR, grid, fields, variables)


def _row(work: str, seconds: float, peer: float | None = None) -> Row:
    return Row(
        work,
        f"{seconds:.2f} s",
        f"xarray {peer:.2f} s" if peer else "",
        f"{peer / seconds:.1f}× faster" if peer else "",
    )


def _totals_seconds(whole: ProductMap) -> float:
    publisher, totals = Publisher("rain", 12 * _HOUR), TotalsConsumer(timedelta(), 12 * _HOUR)
    messages, hours = list(publisher.publish(whole, whole.end)), count()

    def add_an_hour() -> None:
        start = _START + next(hours) * _HOUR
        *tiles, header = (replace(message, start=start) for message in messages)
        assert isinstance(header, ProductComplete)
        for message in (*tiles, replace(header, end=start + _HOUR), Settled("rain", start)):
            list(totals.handle(message))

    return median_seconds(add_an_hour, 3)


def rows() -> list[Row]:
    whole, assembler = _global_map(), Assembler()
    *_, tiled = map(assembler.add, Publisher("rain", _HOUR).publish(whole, whole.end))
    assert tiled
    with tempfile.TemporaryDirectory() as name:
        folder, dataset = Path(name), map_dataset(whole)
        deflated = {field: {"zlib": True, "complevel": 1} for field in whole.fields}
        peer = median_seconds(lambda: dataset.to_netcdf(folder / "peer.nc", encoding=deflated), 3)
        ours = median_seconds(lambda: store.write("netcdf", folder, whole, GSMAP_VERSION), 3)
        return [
            _row("Unpack a global hour of 5 fields", median_seconds(tiled.unpack, 3)),
            _row("Write it as netCDF", ours, peer),
            _row(
                "Add it to the daily and monthly totals, and publish them", _totals_seconds(whole)
            ),
        ]
