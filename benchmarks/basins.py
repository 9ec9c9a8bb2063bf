"""One hour of simulated global rain over many simulated basins, from tiles to rain.csv."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage

from benchmarks.table import Row, median_seconds
from consumers.ensemble.settings import EnsembleSettings
from consumers.floods.service import services
from consumers.floods.settings import FloodsSettings
from consumers.maps.product import ProductMap, Variable
from consumers.maps.publisher import Publisher
from consumers.runtime import Consumer, Effect, Site
from streamer.bus.messages import decode, encode
from streamer.earth.grid import GSMAP_BOUNDS, Bounds, Grid

GRID = Grid.covering(GSMAP_BOUNDS, 0.1)
HOUR, START = timedelta(hours=1), datetime(2024, 7, 1, tzinfo=UTC)
RATE = Variable("mm/h", "rain rate")
VERTICES, NOWCAST_HOURS = 200, 6
FILLING_HOURS, TIMED_HOURS = 72, 5  # the longest total is full before the timing starts


def simulated_basins(count: int, region: Bounds = GSMAP_BOUNDS) -> np.ndarray:
    """Ragged polygons of about 300 to 30,000 km²."""
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, VERTICES, endpoint=False)
    corners = (region.west + 2, region.south + 2), (region.east - 2, region.north - 2)
    centres = random.uniform(*corners, (count, 1, 2))
    radii = 10 ** random.uniform(-1, 0, (count, 1)) * random.uniform(0.85, 1, (count, VERTICES))
    rings = centres + radii[..., None] * np.c_[np.cos(angles), np.sin(angles)]
    return np.asarray(shapely.polygons(rings.round(4)))


def write_basins(path: Path, shapes: np.ndarray, attributes: Iterable[dict] = ()) -> Path:
    features = [
        {"type": "Feature", "properties": {"name": f"Basin {n}", **own}, "geometry": json.loads(g)}
        for n, (g, own) in enumerate(
            zip_longest(shapely.to_geojson(shapes), attributes, fillvalue={})
        )
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def simulated_rain() -> np.ndarray:
    """About a tenth of the cells are wet."""
    noise = np.random.default_rng(1).normal(size=GRID.shape).astype(np.float32)
    smooth = ndimage.gaussian_filter(noise, 4)
    return np.asarray(np.maximum(np.exp(smooth / smooth.std()) - 3.6, 0).round(2))


def _hours(rain: np.ndarray) -> Iterator[list[bytes]]:
    publisher = Publisher("rain", 12 * HOUR)
    for hour in range(FILLING_HOURS + 2 * TIMED_HOURS):
        start, moved = START + hour * HOUR, np.roll(rain, 7 * hour, axis=1)
        fields = {"precipitation": moved}
        maps = []
        if hour >= FILLING_HOURS:
            fields["precipitation_error"] = moved / 2 + np.float32(0.1)
            ahead = {"precipitation_nowcast": np.stack([moved] * NOWCAST_HOURS)}
            period = start + HOUR, start + (1 + NOWCAST_HOURS) * HOUR
            maps = [ProductMap("rain_nowcast", *period, GRID, ahead, dict.fromkeys(ahead, RATE))]
        maps += [ProductMap("rain", start, start + HOUR, GRID, fields, dict.fromkeys(fields, RATE))]
        yield [encode(part) for part in publisher.publish_all(maps, start + HOUR)]


def _times(consumer: Consumer, hours: list[list[bytes]]) -> list[float]:
    clock = [time.perf_counter()]
    for records in hours:
        for output in (o for record in records for o in consumer.handle(decode(record))):
            output.action() if isinstance(output, Effect) else encode(output)
        clock.append(time.perf_counter())
    return np.diff(clock).tolist()


def _measure(shapes: np.ndarray, hours: list[list[bytes]]) -> tuple[float, float, float]:
    """Seconds to start, and for each hour once the history is full: with no outlook, and with."""
    with tempfile.TemporaryDirectory() as folder:
        path = write_basins(Path(folder, "basins.geojson"), shapes)

        def opened(outlook: bool) -> Consumer:
            site, ensemble = Site(GRID, Path(folder)), EnsembleSettings(outlook=outlook)
            return services(FloodsSettings(basins=path), site, ensemble)[0].consumer()

        began = time.perf_counter()
        consumer = opened(outlook=False)
        start = time.perf_counter() - began + _times(consumer, hours[:FILLING_HOURS])[0]
        plain = statistics.median(_times(consumer, hours[FILLING_HOURS:-TIMED_HOURS]))
        state, consumer = consumer.snapshot(), opened(outlook=True)
        consumer.restore(state)
        return start, plain, statistics.median(_times(consumer, hours[-TIMED_HOURS:]))


def _peer_seconds(shapes: np.ndarray, rain: np.ndarray) -> float:
    """exactextract's means of one field: no totals, alerts or table."""
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    raster = NumPyRasterSource(rain[::-1].copy(), -180, -60, 180, 60)
    features = [{"type": "Feature", "geometry": json.loads(s)} for s in shapely.to_geojson(shapes)]
    mean = "m=mean(coverage_weight=area_spherical_m2)"
    return median_seconds(lambda: exact_extract(raster, features, mean), repeats=1)


def rows() -> list[Row]:
    rain, shapes = simulated_rain(), simulated_basins(10_000)
    hours = list(_hours(rain))
    (_, few, _), (start, many, whole) = _measure(shapes[:1000], hours), _measure(shapes, hours)
    peer = _peer_seconds(shapes, rain)
    return [
        Row(
            "10,000 basins, a global hour with its nowcast: totals, alerts and rain.csv",
            f"{many:.2f} s, after {start:.0f} s to start",
            f"exactextract {peer:.1f} s, for one field's means",
            f"{peer / many:.0f}× faster",
        ),
        Row("The same with their outlook: 32 members, chances and both files", f"{whole:.1f} s"),
        Row(
            "Ten times the basins, 1,000 to 10,000",
            f"{few:.2f} s to {many:.2f} s",
            "",
            f"{many / few:.1f}× the time",
        ),
    ]
