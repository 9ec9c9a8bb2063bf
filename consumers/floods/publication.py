"""What goes on the `basins` topic and into rain.csv: the catalogue, and each hour's reading."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path

from consumers.floods.basins import Basins
from consumers.floods.history import Reading
from consumers.floods.rain_table import RainTable
from consumers.runtime import Effect
from streamer.atomic import replacing
from streamer.bus.messages import Message
from streamer.bus.messages.floods import BasinRain
from streamer.clock import DAY

RAIN_BLOCK = 1000  # basins in one message
CATALOGUE_EVERY = DAY  # well within the topic's retention

Catalogued = tuple[str, datetime] | None  # the edition last sent, and with which hour


class Publication:
    def __init__(self, basins: Basins, table: RainTable, state: Path, product: str) -> None:
        self._basins, self._table, self._product = basins, table, product
        self.catalogued: Catalogued = None
        self._edition_file, self._restored_edition = state / "basins.edition", ""

    def restore(self, catalogued: Catalogued) -> None:
        self.catalogued, self._restored_edition = catalogued, catalogued[0] if catalogued else ""

    def is_outdated(self) -> bool:
        """Whether the catalogue that was really sent is of other basins or thresholds."""
        known = self._edition_file.exists() and self._edition_file.read_text(errors="replace")
        return (known or self._restored_edition) not in ("", self._basins.edition)

    def catalogue(self, start: datetime) -> Iterator[Message | Effect]:
        edition, last = self._basins.edition, self.catalogued
        if last is None or last[0] != edition or start - last[1] >= CATALOGUE_EVERY:
            self.catalogued = edition, start
            yield from self._basins.catalogue()
            yield Effect("edition", self._note_edition)

    def _note_edition(self) -> None:
        """On disk, since a replay under another basin file remembers sending that one."""
        with replacing(self._edition_file) as scratch:
            scratch.write_text(self._basins.edition)

    def hour(self, reading: Reading, issued: datetime) -> Iterator[Message | Effect]:
        firsts = range(0, len(self._basins), RAIN_BLOCK)
        for block, first in enumerate(firsts):
            part = slice(first, first + RAIN_BLOCK)
            yield BasinRain(
                start=reading.start,
                revision=reading.revision,
                issued=issued,
                block=block,
                blocks=len(firsts),
                names=self._basins.names[part],
                rain=reading.rain[part],
                error=reading.error[part],
                coverage=reading.coverage[part],
                totals=reading.totals.depth[:, part],
                missing=reading.totals.missing[:, part],
                nowcast=reading.nowcast[part],
                nowcast_hours=reading.nowcast_hours,
                wetness=reading.wetness[part],
                provisional_until=reading.provisional_until,
                overpass_age=reading.overpass_age[part],
                wetness_partial=reading.wetness_partial[part],
                source=reading.source,
                product=self._product,
            )
        yield Effect(("rain.csv", reading.start), partial(self._table.write, reading, issued))
