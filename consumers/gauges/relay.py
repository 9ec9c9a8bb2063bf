"""Puts gauge reports and the clock among the rain maps, in an order that the log alone decides.

The maps' topic has no ticks, so the gauges service could not merge it with the reports' topic
in the same way twice. The service that makes the maps reads both, and passes the reports on.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from consumers.runtime import EARLY_STAGES, Consumer, Effect, Recovery, Service, Site
from streamer.bus.messages import Message
from streamer.bus.messages.gauges import GaugeReports, RelayedReports, RelayedTick
from streamer.bus.messages.stream import Tick

_BLOCK = 1000  # reports; a message that was only just small enough must fit when wrapped


class _Relay:
    """It has no state, so the checkpoints are those of the consumer within."""

    def __init__(self, inner: Consumer, site: Site) -> None:
        self._inner, self._site = inner, site
        self.snapshot, self.restore = inner.snapshot, inner.restore
        vars(self).update({s: getattr(inner, s) for s in EARLY_STAGES if hasattr(inner, s)})

    def handle(self, message: Message) -> Iterator[Message | Effect]:
        region = self._site.region
        if isinstance(message, GaugeReports):
            for first in range(0, len(message.reports), _BLOCK):
                block = replace(message, reports=message.reports[first : first + _BLOCK])
                yield RelayedReports("rain", region, block)
            return
        yield from self._inner.handle(message)
        if isinstance(message, Tick):
            wall_time = None if self._site.exercise else message.sent
            yield RelayedTick(
                "rain", region, message.time, message.flush, wall_time, message.sequence
            )

    def resume(self, recovery: Recovery) -> Iterable[Message | Effect]:
        return resume(recovery) if (resume := getattr(self._inner, "resume", None)) else ()


def relaying(service: Service, site: Site) -> Service:
    """The service that writes `products.rain`, made to pass on the reports too."""
    return replace(
        service,
        inputs=(*service.inputs, "gauges"),
        consumer=lambda: _Relay(service.consumer(), site),
    )
