"""Made-up basins, and a flood consumer that is fed made-up hours."""

import csv
import json
from itertools import count

import numpy as np
import shapely

from consumers.floods.service import services
from consumers.floods.settings import FloodsSettings
from consumers.maps.product import ProductMap
from consumers.maps.publisher import Publisher
from consumers.runtime import Effect, Site
from streamer.bus.messages import decode, encode
from streamer.bus.messages.floods import Alert, BasinRain
from streamer.readers import InputFile
from streamer.readers.rain import layers_of, rain_maps
from tests.support.product_maps import GRID, HOUR, RATE, START

MINUTE = HOUR / 60
# Smaller than a cell, so its thresholds are the documented defaults.
SMALL = shapely.box(140.01, 36.01, 140.09, 36.09)
AWKWARD_NAMES = (
    "<img src=x onerror=\"document.title='run'\"> & <b>co</b>",
    "=1+1",
    'O\'Neil "Upper", east',
    "利根川　上流",
)


def write_basins(path, shapes, **attributes):
    """`shapes` is by name, and each attribute has a value for each of them."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name} | {key: each[n] for key, each in attributes.items()},
            "geometry": shape and shapely.geometry.mapping(shape),
        }
        for n, (name, shape) in enumerate(shapes.items())
    ]
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False), encoding="utf-8")
    return path


def rain_hour(hour, rate, grid=GRID, error=0.5):
    start = START + hour * HOUR
    rain = np.broadcast_to(np.float32(rate), grid.shape).copy()
    fields = {"precipitation": rain, "precipitation_error": rain * 0 + np.float32(error)}
    return ProductMap("rain", start, start + HOUR, grid, fields, dict.fromkeys(fields, RATE))


def rain_frame(minute, rate, minutes=10, grid=GRID):
    """The map of `rain_now` that ends so many minutes after `START`."""
    end, name = START + minute * MINUTE, "precipitation_now"
    fields = {name: np.broadcast_to(np.float32(rate), grid.shape).copy()}
    start = end - minutes * MINUTE
    return ProductMap("rain_now", start, end, grid, fields, {name: RATE}, final=True)


def imerg_hours(shared, case, hours=48):
    """A real case's IMERG as our hourly maps, restamped from `START`."""
    paths = sorted((shared / "data" / "rain" / case / "truth").iterdir())[: 2 * hours]
    maps = rain_maps(case, [layer for path in paths for layer in layers_of(InputFile(path))])
    grids, halves = [each.grid for each in maps], [each.load().values for each in maps]
    means = np.reshape(halves, (hours, 2, *grids[0].shape)).mean(axis=1)
    return [rain_hour(hour, rain, grids[0]) for hour, rain in enumerate(means)]


def nowcast_after(hour, rate, steps=3):
    start, name = START + (hour + 1) * HOUR, "precipitation_nowcast"
    fields = {name: np.full((steps, *GRID.shape), rate, np.float32)}
    return ProductMap("rain_nowcast", start, start + steps * HOUR, GRID, fields, {name: RATE})


def rain_rows(output):
    with (output / "basins" / "rain.csv").open(encoding="utf-8-sig", newline="") as table:
        return list(csv.DictReader(table))


class Watch:
    """The flood service and the alerts folder, with no bus between them."""

    def __init__(self, folder, shapes=None, exercise=True, **settings):
        self.output = folder / "out"
        basins = write_basins(folder / "basins.geojson", shapes or {"Kinu": SMALL})
        site = Site(GRID, self.output, exercise=exercise)
        found = services(FloodsSettings(basins=basins, **settings), site)
        self.consumer, self._bulletins = (service.consumer() for service in found[:2])
        self.publishers, self.sent, self._clock = {}, [], START

    def publish(self, whole, region="", now=None):
        """The alerts that follow from a map."""
        before = len(self.alerts)
        self._clock = now or max(self._clock, min(whole.end, whole.start + HOUR))
        publisher = self.publishers.setdefault(region, Publisher("rain", 12 * HOUR, region))
        self.send(publisher.publish_all([whole], self._clock))
        return self.alerts[before:]

    def send(self, messages):
        for message in messages:
            self._take(self.consumer.handle(message))

    def _take(self, outputs):
        for output in outputs:
            if isinstance(output, Effect):
                output.action()
            else:
                self.sent.append(decode(encode(output)))
                self._take(self._bulletins.handle(output))

    def rain(self, *rates, first=0):
        """One hour for each rate. Gives the hour, change and severity of each alert."""
        return [
            (hour, alert.change, alert.severity if alert.event == "rain" else alert.event)
            for hour, rate in enumerate(rates, first)
            for alert in self.publish(rain_hour(hour, rate))
        ]

    def frames(self, *rates, first=10):
        """Ten minutes for each rate, and no hourly map. Gives each alert's minute and change."""
        return [
            (minute, alert.change)
            for minute, rate in zip(count(first, 10), rates, strict=False)
            for alert in self.publish(rain_frame(minute, rate))
        ]

    @property
    def alerts(self):
        return [message for message in self.sent if isinstance(message, Alert)]

    @property
    def hours(self):
        """The last revision of each hour, counted from the first."""
        return {(m.start - START) // HOUR: m for m in self.sent if isinstance(m, BasinRain)}
