"""Issues a finished run's maps as revisions of an output: its files first, and then its topics.

When the stream's services meet the first such map on a topic, all the files are in place, and
they take what they need from those.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from amagumo.operations.gauges import site_for
from amagumo.operations.services import site_of
from amagumo.settings import Settings
from consumers.maps import catalogue
from consumers.maps.archived import archived_hours
from consumers.maps.product import REPROCESSED_AT, ProductMap, is_nowcast, is_of_frames
from consumers.maps.publisher import reissued
from consumers.products.following import topic_of
from consumers.products.reissue import Reissue, Tally
from streamer.bus.messages import Message
from streamer.bus.transport import Bus, Writer, route
from streamer.clock import HOUR

# Subscribers drop the maps that are this much older than one they get. It outlasts any stream's.
_KEEP, _KEEP_TOTALS = timedelta(days=10), timedelta(days=45)

Period = tuple[datetime, datetime]


@dataclass(frozen=True)
class Issued:
    tally: Tally
    basin_hours: int
    uncovered: int  # hours of rain in the archive that the run did not make


def issue_revisions(
    made: Path,
    settings: Settings,
    period: Period,
    topics: tuple[Bus, Writer],
    now: datetime,
    stamp: str,
    *,
    fewer_inputs: bool,
) -> Issued:
    (bus, writer), output, site = topics, settings.output, site_of(settings, exercise=True)
    regions = [*site.regions] or [site.region]

    def announce(messages: Iterable[Message]) -> None:
        writer.commit([route(bus, each) for each in messages if bus.lanes(each.destination())])

    def announce_total(whole: ProductMap) -> None:
        announce(reissued(whole, "totals", _KEEP_TOTALS))

    reissue = Reissue(output, settings.products, now, stamp, fewer_inputs)
    # What was said at each frame stays on record as it was said.
    products = [name for name in catalogue.products(made) if not is_of_frames(name)]
    for product in products:
        for whole in _maps(made, product, period, regions):
            reissue.offer(whole)
    for product in products:
        if settings.products.totals and reissue.tally.revised[product]:
            for region in regions:
                reissue.sum_again((_family(product), product, region), *period, announce_total)
    basin_hours = 0
    if settings.floods.basins:
        from consumers.floods.basins import read_basins
        from consumers.floods.restatement import restate

        basins = read_basins(settings.floods.basins, settings.floods)
        site = site_for("floods", settings, site)
        basin_hours = restate(basins, settings.floods, site, period, now, announce)
    for product in products:
        for whole in _maps(output, product, period, regions):
            if whole.attributes.get(REPROCESSED_AT) == stamp:
                announce(reissued(whole, _family(product), _KEEP))
    held, anew = (
        {e.start for e in catalogue.between(at, "rain", *period)} for at in (output, made)
    )
    return Issued(reissue.tally, basin_hours, len(held - anew))


def _family(product: str) -> str:
    return topic_of(product).removeprefix("products.")


def _maps(root: Path, product: str, period: Period, regions: list[str]) -> Iterator[ProductMap]:
    """Those that lie within the period, and the nowcasts that follow its hours."""
    since, until = period
    for region in regions:
        if is_nowcast(product):
            yield from archived_hours(root, product, since + HOUR, until + HOUR, None, region)
        else:
            maps = archived_hours(root, product, since, until, None, region)
            yield from (whole for whole in maps if whole.end <= until)
