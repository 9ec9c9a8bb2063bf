"""The basin series after maps were reprocessed: their own hours, and all that follow from them."""

from collections.abc import Callable, Iterable
from datetime import datetime

from consumers.floods.basins import Basins
from consumers.floods.history import LONGEST, History
from consumers.floods.past import Past
from consumers.floods.publication import Publication
from consumers.floods.rain_table import RainTable
from consumers.floods.records import Records
from consumers.floods.settings import FloodsSettings
from consumers.floods.sums import Sums
from consumers.runtime import Site
from streamer.bus.messages import Message
from streamer.clock import HOUR

_MOST_ROWS = 500_000  # held before the table is written, which copies all of it


def restate(
    basins: Basins,
    settings: FloodsSettings,
    site: Site,
    period: tuple[datetime, datetime],
    now: datetime,
    announce: Callable[[Iterable[Message]], None],
) -> int:
    """Revise rain.csv from the archive, with no alerts. Returns how many hours changed.

    After the period it goes on for as long as a running total or the wetness differs. An hour is
    announced before it is written, so that a kill cannot leave it unannounced.
    """
    (since, until), product = period, settings.product or "rain"
    table = RainTable(site.output / "basins" / "rain.csv", basins.names)
    table.upgrade()
    records = Records(site.output, product, Sums(basins, product), table, len(basins))
    history = History(len(basins), settings.min_coverage, site.horizon, Past())
    publication = Publication(basins, table, site.state, product)
    last = max(table.last() or since, until - HOUR)
    waiting: dict[datetime, list[str]] = {}
    changed = 0
    for start in (since + n * HOUR for n in range((last - since) // HOUR + 1)):
        if not records.append(history, start, afresh=start < until):
            continue
        history.raise_revision(start, table.revision(start) + 1)
        reading = history.reading(start)
        if rows := table.restated(reading, now):
            announce(each for each in publication.hour(reading, now) if isinstance(each, Message))
            waiting[start], changed = rows, changed + 1
        elif start >= until + LONGEST:
            break
        # The hours after the period go in together, or a repeat would stop at the first of them.
        if start < until and len(waiting) * len(basins) > _MOST_ROWS:
            table.put(waiting)
            waiting = {}
        history.forget(start)
    if waiting:
        table.put(waiting)
    return changed
