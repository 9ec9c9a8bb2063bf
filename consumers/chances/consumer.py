"""Each nowcast, as first issued, becomes a map of chances. That is never revised."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from consumers.chances.counting import shares_passing
from consumers.ensemble import nowcasts
from consumers.ensemble.settings import EnsembleSettings
from consumers.ensemble.table import Parameters
from consumers.maps.assembler import HeldTiles, Revisions, TiledMap, with_margins
from consumers.maps.product import ProductMap, Variable
from consumers.maps.publisher import Publisher
from streamer.bus.messages import Message
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.fitted import Fitted

NOWCAST, PRODUCT, FAMILY = "rain_nowcast", "rain_chance", "chances"


@dataclass(frozen=True)
class ChanceState:
    arriving: HeldTiles


class ChanceConsumer:
    def __init__(self, settings: EnsembleSettings, table: Fitted) -> None:
        self._rates, self._totals = _distinct(settings.rates), _distinct(settings.totals)
        self._members, self._table, self._parameters = settings.members, table, Parameters.of(table)
        self._arriving = Revisions()

    def handle(self, message: Message) -> Iterator[Message]:
        message = with_margins(message)
        if not isinstance(message, ProductTile | ProductComplete):
            return
        if message.product != NOWCAST or message.revision:
            return
        nowcast = self._arriving.add(message)
        if nowcast and not nowcast.lacking and (self._rates or self._totals):
            publisher = Publisher(FAMILY, timedelta(0), message.region)
            yield from publisher.publish_all([self._map(nowcast)], nowcast.header.issued)

    def _map(self, nowcast: TiledMap) -> ProductMap:
        header, mean = nowcast.header, nowcasts.rates(nowcast)
        forecast = nowcasts.forecast_of(nowcast, mean, self._parameters, self._members)
        own = None
        if nowcast.margin:
            own = nowcasts.own_cells(nowcast, np.arange(math.prod(header.grid.shape)))
        shares = shares_passing(forecast, self._rates, self._totals, own)
        variables = {
            _name(rate, "mm_h"): Variable("1", f"chance of {rate:g} mm/h or more in the hour")
            for rate in self._rates
        } | {
            _name(total, "mm"): Variable("1", f"chance of {total:g} mm or more since the start")
            for total in self._totals
        }
        shaped = shares.reshape(*shares.shape[:2], *header.grid.shape)
        attributes = header.attributes | self._table.attributes()
        attributes |= {"title": "Chance of rain", "members": self._members}
        return ProductMap(
            *(PRODUCT, header.start, header.end, header.grid),
            fields=dict(zip(variables, shaped, strict=True)),
            variables=variables,
            attributes=attributes,
            degraded=header.degraded,
            final=True,
        )

    def snapshot(self) -> ChanceState:
        return ChanceState(self._arriving.snapshot())

    def restore(self, state: ChanceState) -> None:
        self._arriving = Revisions(state.arriving)


def _distinct(amounts: tuple[float, ...]) -> list[float]:
    return sorted({round(amount, 2) for amount in amounts})


def _name(amount: float, unit: str) -> str:
    return f"chance_of_{amount:g}_{unit}".replace(".", "p")
