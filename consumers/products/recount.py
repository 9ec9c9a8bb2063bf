"""What the archive and the topics still hold of the hours behind the open totals."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from consumers.maps import catalogue
from consumers.maps.archived import archived_hours, header_of
from consumers.maps.assembler import Revisions, TiledMap
from consumers.maps.product import ProductMap, is_reprocessed
from consumers.products.accumulation import Accumulation, day_of, month_of
from consumers.products.succession import credible_start
from consumers.products.total import SUNLIGHT, Period, is_summed, name_of
from consumers.runtime import Recovery
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.packed import Packed
from streamer.clock import EPOCH, HOUR

_Owner = tuple[str, str]  # product and region
_FOREVER = datetime.max.replace(tzinfo=UTC)
# How the names of each family's products begin. The first that fits holds.
_FAMILIES = (
    ("rain_gauge", "gauges"),
    ("rain", "rain"),
    ("microwave", "microwave"),
    (SUNLIGHT, "imager"),
)
_PAST_HORIZON = 12 * HOUR  # more than any hourly product can be revised beyond the horizon


class Recount:
    def __init__(
        self,
        output: Path,
        family: str,
        day_start: timedelta,
        horizon: timedelta,
        lost: Recovery,
        region: str | None = None,
    ) -> None:
        self._output, self._family, self._day_start = output, family, day_start
        self._region = region  # None for all
        self._keep, self._sent = horizon + _PAST_HORIZON, lost.sent
        archived = self._newest_archived()
        issued = (h for h in self._headers(family) if is_summed(h) and not is_reprocessed(h))
        on_topic = {(h.product, h.region): h for h in issued}
        self.newest = archived | on_topic  # each product's last issue
        self.now = max((header.issued for header in self.newest.values()), default=EPOCH)
        self._since: dict[_Owner, datetime] = {}  # the start of its oldest open month
        self._issued: dict[tuple[str, str, datetime], int] = {}  # `maps_held` of each total
        self._pruned: set[tuple[str, str, datetime]] = set()  # days that lack hourly files
        for owner, header in self.newest.items():
            oldest = min(header.start, archived.get(owner, header).start) - self._keep
            self._since[owner], _ = month_of(oldest, day_start)
            self._survey(*owner)
        for header in self._headers("totals"):
            self._note(header)

    def maps_issued(self, period: Period) -> int:
        """How many hours the period's total has held."""
        product, region, length, start = period
        return self._issued.get((name_of(product, length), region, start), 0)

    def hours(self, index: int) -> Iterator[TiledMap]:
        """The archived hours, each as one tile of that index, and then those of the topic."""
        for (product, region), since in sorted(self._since.items()):
            main = next(iter(self.newest[product, region].variables))
            for whole in archived_hours(self._output, product, since, _FOREVER, (main,), region):
                header = self._header(whole)
                if main in whole.fields and self._is_wanted(header):
                    name = self._family, product, region, whole.start, whole.revision
                    tile = ProductTile(
                        *name, index, whole.grid, {main: Packed.of(whole.fields[main])}
                    )
                    yield TiledMap(header, (tile,))
        revisions = Revisions()
        for tiled in map(revisions.add, self._sent(f"products.{self._family}")):
            if tiled and self._is_wanted(tiled.header):
                yield tiled

    def pruned_days(
        self, month: Period, end: datetime
    ) -> Iterator[tuple[datetime, int, Accumulation]]:
        """The start, hours and sums of each day that `hours` left out."""
        product, region, _, start = month
        for day in archived_hours(
            self._output, name_of(product, "daily"), start, end, None, region
        ):
            if (product, region, day.start) in self._pruned:
                amount, hours = day.fields[next(iter(day.variables))], day.fields["hours_held"]
                sums = Accumulation.of_total(day.grid, amount, hours)
                yield day.start, int(day.attributes["maps_held"]), sums

    def _is_wanted(self, header: ProductComplete) -> bool:
        owner, (day, _) = (header.product, header.region), day_of(header.start, self._day_start)
        return (
            header.start >= self._since.get(owner, _FOREVER) and (*owner, day) not in self._pruned
        )

    def _headers(self, family: str) -> Iterator[ProductComplete]:
        headers = (m for m in self._sent(f"products.{family}") if isinstance(m, ProductComplete))
        return (header for header in headers if self._region in (None, header.region))

    def _newest_archived(self) -> dict[_Owner, ProductComplete]:
        held, found = catalogue.products(self._output), {}
        for product in held:
            family = next((f for stem, f in _FAMILIES if product.startswith(stem)), None)
            if family == self._family and name_of(product, "monthly") in held:
                entries = catalogue.entries(self._output, product)
                starts = [each.start for each in entries if self._region in (None, each.region)]
                for whole in self._described(product, starts[-1], self._region) if starts else ():
                    since = credible_start(whole, starts) - self._keep
                    until = since + self._keep + HOUR
                    for each in archived_hours(
                        self._output, product, since, until, (), self._region
                    ):
                        found[product, each.region] = self._header(each)
        return found

    def _described(
        self, product: str, since: datetime, region: str | None = None
    ) -> Iterator[ProductMap]:
        return archived_hours(self._output, product, since, _FOREVER, (), region)

    def _survey(self, product: str, region: str) -> None:
        """Note the archived totals, and the days that are past revising and lack hourly files."""
        since, final = self._since[product, region], self.newest[product, region].start - self._keep
        files = Counter(
            day_of(entry.start, self._day_start)[0]
            for entry in catalogue.between(self._output, product, since, _FOREVER)
            if catalogue.region_suffix(entry.region) == catalogue.region_suffix(region)
        )
        for month in self._described(name_of(product, "monthly"), since, region):
            self._note(month)
        for day in self._described(name_of(product, "daily"), since, region):
            ours = day_of(day.start, self._day_start)[0] == day.start
            if self._note(day) > files[day.start] and ours and day.end <= final:
                self._pruned.add((product, region, day.start))

    def _note(self, total: ProductMap | ProductComplete) -> int:
        key, held = (total.product, total.region, total.start), total.attributes.get("maps_held", 0)
        self._issued[key] = max(int(held), self._issued.get(key, 0))
        return int(held)

    def _header(self, whole: ProductMap) -> ProductComplete:
        return header_of(whole, self._family, self._keep)
