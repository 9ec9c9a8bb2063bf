"""A dashboard with the services that feed it, on a real bus and a real port."""

import io
from contextlib import ExitStack, closing, redirect_stderr
from dataclasses import replace

import httpx
import numpy as np
import shapely

from consumers.dashboard import service as dashboard
from consumers.dashboard.settings import DashboardSettings
from consumers.floods import service as floods
from consumers.floods.settings import FloodsSettings
from consumers.maps.product import Variable
from consumers.maps.publisher import Publisher
from consumers.products import service as products
from consumers.products.settings import ProductsSettings
from consumers.runtime import Site
from consumers.runtime.task import Checkpoints
from consumers.runtime.worker import Worker
from streamer.bus.transport import route
from tests.support.basins import AWKWARD_NAMES, rain_hour, write_basins
from tests.support.product_maps import GRID, HOUR

# Kinu holds the middle of the map. The others lie along its dry southern edge.
BASINS = {"Kinu": shapely.box(140.2, 35.8, 140.8, 36.2)} | {
    name: shapely.box(139.2 + 0.7 * n, 35.1, 139.6 + 0.7 * n, 35.4)
    for n, name in enumerate(AWKWARD_NAMES)
}


class Installation:
    """The flood services and the dashboard on a bus, with a real server on a free port."""

    def __init__(
        self,
        folder,
        bus,
        exercise=True,
        basins=BASINS,
        archive=False,
        watch_chance=None,
        product=None,
        **settings,
    ):
        self.bus, self.site = bus, Site(GRID, folder / "out", exercise=exercise)
        self._publishers, self._stack = {}, ExitStack()
        self._store = Checkpoints(folder / "checkpoints")
        self._floods = FloodsSettings(
            basins=write_basins(folder / "b.geojson", basins),
            watch_chance=watch_chance,
            product=product,
        )
        self._archive = archive
        self._settings = DashboardSettings(**{"port": 0} | settings)

    def start(self):
        found = floods.services(self._floods, self.site)
        found += products.services(ProductsSettings(), self.site) if self._archive else []
        found += dashboard.services(self._settings, self.site)
        with redirect_stderr(io.StringIO()) as printed:
            self.worker = self._stack.enter_context(Worker(self.bus, found, self._store))
        self.address = printed.getvalue().split()[-1]
        client = httpx.Client(base_url=self.address.partition("#")[0], trust_env=False)
        self.http = self._stack.enter_context(client)
        self.worker.drain()
        return self

    def close(self):
        self._stack.close()

    def send(self, *messages):
        with closing(self.bus.writer("test")) as writer:
            writer.commit([route(self.bus, message) for message in messages])
        self.worker.drain()

    def publish(self, *maps, family="rain", region=""):
        publisher = self._publishers.setdefault(region, Publisher(family, 12 * HOUR, region))
        self.send(*(part for whole in maps for part in publisher.publish_all([whole], whole.end)))

    def publish_together(self, maps, now):
        publisher = self._publishers.setdefault("", Publisher("rain", 12 * HOUR))
        self.send(*publisher.publish_all(maps, now))

    def rain(self, *rates, first=0):
        """Hours with this rate north of 35.5°N, and none south of it."""
        north = (GRID.lat > 35.5)[:, None]
        self.publish(*(rain_hour(n, rate * north) for n, rate in enumerate(rates, first)))

    def sea(self, hour=0):
        """290 K in the west, and 0.2 K more in each cell to the east."""
        fields = {"analysed_sst": np.float32(290 + 0.2 * np.indices(GRID.shape)[1])}
        variables = {"analysed_sst": Variable("K", "sea surface temperature")}
        self.publish(replace(rain_hour(hour, 0), product="sst", fields=fields, variables=variables))

    def get(self, path, **query):
        return self.http.get(f"/api/{path}", params=query).raise_for_status().json()
