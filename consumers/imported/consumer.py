"""Issues another maker's hours as the product `rain`, marked with their source."""

from collections.abc import Iterable, Iterator

from consumers.maps.product import IMPORTED_ORIGIN, ProductMap, Variable
from consumers.maps.publisher import Published, Publisher
from consumers.runtime import Recovery, Site
from streamer.bus.messages import Message
from streamer.bus.messages.grids import RainGrid
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Tick
from streamer.clock import HOUR

_RATE = Variable("mm/h", "hourly mean rain rate", "lwe_precipitation_rate", "time: mean")


class ImportedConsumer:
    def __init__(self, site: Site) -> None:
        self._site, self._tiles = site, list[RainGrid]()
        keep = site.horizon + 2 * HOUR
        self._publisher = Publisher("rain", keep, site.region, None, site.grid, site.part)

    def handle(self, message: Message) -> Iterator[Message]:
        if isinstance(message, RainGrid):
            self._tiles.append(message)
        elif isinstance(message, Tick):
            tiles, self._tiles = self._tiles, []
            starts = sorted({tile.start for tile in tiles})
            maps = (self._map([t for t in tiles if t.start == start]) for start in starts)
            wall_time = None if self._site.exercise else message.sent
            parts = [p for whole in maps for p in self._publisher.publish(whole, message.time)]
            yield from parts
            if parts or message.flush:
                # Totals for each hour of a hindcast would treble the files that it writes.
                more = self._site.exercise and not message.flush and message.time.hour > 0
                yield Settled("rain", message.time, self._site.region, wall_time, more)

    def _map(self, tiles: list[RainGrid]) -> ProductMap:
        grid, last = self._site.surroundings, tiles[-1]
        rain = grid.blank("f4")
        for tile in tiles:
            grid.paste(rain, tile.grid, tile.rain)
        return ProductMap(
            "rain",
            last.start,
            last.start + HOUR,
            grid,
            {"precipitation": rain},
            {"precipitation": _RATE},
            {
                "title": f"Hourly rain of {last.origin}",
                "source": f"{last.origin}, by way of Amagumo",
                IMPORTED_ORIGIN: last.origin,
            },
            last.lacking,
        )

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._publisher.resume(recovery, self._site.output, seal=False)
        return ()

    def snapshot(self) -> tuple[Published, list[RainGrid]]:
        return self._publisher.snapshot(), list(self._tiles)

    def restore(self, state: tuple[Published, list[RainGrid]]) -> None:
        self._publisher.restore(state[0])
        self._tiles = list(state[1])
