"""`amagumo status`: is it working, and what is late? All of it is read from the bus."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby, islice
from typing import TypeVar

from amagumo.operations.floods import webhook_findings
from amagumo.operations.gauges import gauge_findings, with_gauges
from amagumo.operations.services import build_services, site_of
from amagumo.operations.tail import backwards, message_in, printable
from amagumo.settings import Settings
from consumers.maps.product import is_of_frames
from consumers.runtime import Service
from consumers.runtime.worker import with_input
from streamer.bus.messages.feeds import FeedReport
from streamer.bus.messages.gauges import GaugeReports
from streamer.bus.messages.products import ProductComplete
from streamer.bus.messages.stream import Receipt, Rejected, Tick
from streamer.bus.topics import PRODUCT_TOPICS, TOPICS
from streamer.bus.transport import Bus, Lane, read_through
from streamer.clock import DAY, EPOCH, HOUR
from streamer.earth.grid import Grid
from streamer.ingest import last_tick

M = TypeVar("M")

_SLACK = timedelta(minutes=15)  # for making a map once its deadline has passed
_SEARCHED = 20_000  # records of a topic of small ones; two days of the busiest ledger
_SEARCHED_TILES = 1500
_PEEKED = 200  # offsets of a service's unread input


@dataclass(frozen=True)
class Finding:
    part: str  # such as stream, feeds, services, products, rejected or webhooks
    name: str
    text: str
    trouble: str = ""  # one word; empty when all is well


def span(length: timedelta) -> str:
    seconds = max(length.total_seconds(), 0)
    for unit, size, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48)):
        if seconds < size * below:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds / 86400:.0f} days"


def newest_first(bus: Bus, topic: str, kind: type[M], limit: int | None = _SEARCHED) -> Iterator[M]:
    records = (record for lane in bus.lanes(topic)[:1] for record in backwards(bus, lane))
    messages = map(message_in, islice(records, limit))
    return (message for message in messages if isinstance(message, kind))


def examine(bus: Bus, settings: Settings, now: datetime, *, exercise: bool) -> list[Finding]:
    tick = last_tick(bus)
    if tick is None:
        text = "nothing has been sent. Start `amagumo live` or `amagumo ingest`."
        return [Finding("stream", "streamer", text, "stopped")]
    stalled = timedelta(seconds=settings.monitoring.stalled_seconds)
    report = None if exercise else next(newest_first(bus, "notices", FeedReport), None)
    site = site_of(settings, exercise=exercise)
    services = build_services(settings, site)
    lags = dict(_lags(bus, services, tick, now))
    due = HOUR + timedelta(minutes=settings.rain.deadline_minutes) + _SLACK
    # A streamer ticks at every poll, unless it is waiting for a feed at its start.
    silence = timedelta(seconds=settings.sources.patience_seconds + settings.sources.poll_seconds)
    return [
        _stream(tick, now, silence, live=report is not None),
        *(_feeds(bus, report, now) if report else ()),
        *_services(lags, site.regions, stalled),
        *_products(bus, now if report else None, due, len(site.regions)),
        *_gauges(bus, settings),
        *_rejections(bus, tick),
        *(Finding("webhooks", *each) for each in webhook_findings(settings)),
    ]


def _sent(sequence: int) -> datetime:
    return datetime.fromtimestamp(sequence / 1e6, UTC)


def _stream(tick: Tick, now: datetime, silence: timedelta, *, live: bool) -> Finding:
    quiet = now - _sent(tick.sequence)
    text, trouble = f"clock at {tick.time:%Y-%m-%d %H:%M} UTC, last tick {span(quiet)} ago", ""
    if tick.flush and not live:
        text += "; the input has ended"
    elif quiet > silence:
        trouble = "stopped"
    elif live and now - tick.time > _SLACK:
        text, trouble = f"{text}; catching up, {span(now - tick.time)} to go", "behind"
    return Finding("stream", "streamer", text, trouble)


def _feeds(bus: Bus, report: FeedReport, now: datetime) -> Iterator[Finding]:
    newest: dict[str, datetime] = {}
    for receipt in newest_first(bus, "ledger", Receipt):
        if observed := receipt.end or receipt.start:
            observed = min(observed, receipt.received)
            newest[receipt.source] = max(observed, newest.get(receipt.source, observed))
        # What came before a feed's newest observation was made cannot be newer.
        if all(newest.get(feed.name, EPOCH) > receipt.received for feed in report.feeds):
            break
    for feed in report.feeds:
        age = now - newest.get(feed.name, report.started)
        text = f"newest is {span(age)} old" if feed.name in newest else f"nothing in {span(age)}"
        text += f"; dormant: {feed.note}" if feed.note else ""
        if feed.error:
            yield Finding("feeds", feed.name, f"{text}; {feed.error}", "failing")
        elif age > feed.allowed_age:
            yield Finding("feeds", feed.name, f"{text}; {span(feed.allowed_age)} allowed", "late")
        else:
            yield Finding("feeds", feed.name, text)


def _lags(
    bus: Bus, services: Sequence[Service], tick: Tick, now: datetime
) -> Iterator[tuple[str, timedelta | None]]:
    """How far behind each service is; None if it has not started."""
    for service in with_input(bus, services):
        # A deployment may name its services one by one, and leave this one out.
        is_optional = service.name.partition(".")[0] == "chances"
        if is_optional and not bus.committed(service.name, Lane(service.inputs[0], 0)):
            continue
        clocked = TOPICS[service.inputs[0]].clocked
        lag = _ticks_behind(bus, service, tick, now) if clocked else _unread(bus, service, tick)
        yield service.name, lag


def _services(
    lags: Mapping[str, timedelta | None], regions: Mapping[str, Grid], stalled: timedelta
) -> Iterator[Finding]:
    """One for each job that serves the whole grid, and one for each region of a split one."""
    jobs: dict[str, dict[str, list[timedelta | None]]] = {"": {}} | {name: {} for name in regions}
    for name, lag in lags.items():
        first, last = name.partition(".")[0], name.rpartition(".")[2]
        jobs[last if last in regions else ""].setdefault(first, []).append(lag)
    yield from (
        Finding("services", job, *_verdict(each, stalled)) for job, each in jobs[""].items()
    )
    for name, grid in regions.items():
        text, trouble = _verdict([lag for each in jobs[name].values() for lag in each], stalled)
        troubled = [job for job, each in jobs[name].items() if _verdict(each, stalled)[1]]
        text += f": {', '.join(troubled)}" * bool(troubled)
        yield Finding("regions", name, f"{grid.bounds}; {text}", trouble)


def _verdict(lags: Sequence[timedelta | None], stalled: timedelta) -> tuple[str, str]:
    if None in lags:
        return "has not started", "stopped"
    worst = max(filter(None, lags), default=timedelta(0))
    return f"{span(worst)} behind" if worst else "up to date", "behind" * (worst > stalled)


def _ticks_behind(bus: Bus, service: Service, tick: Tick, now: datetime) -> timedelta | None:
    split = next((topic for topic in service.inputs if TOPICS[topic].split), None)
    own = bus.lanes(split) if service.partitioned and split else bus.lanes(service.inputs[0])[:1]
    marks = [bus.committed(service.name, lane) for lane in own]
    if None in marks:
        return None
    oldest = min(int(mark[1]) for mark in marks if mark)
    return now - _sent(oldest) if oldest < tick.sequence else timedelta(0)


def _unread(bus: Bus, service: Service, tick: Tick) -> timedelta:
    """How long its oldest unread message has waited, by the stream's clock."""
    lane = Lane(service.inputs[0], 0)
    held, committed = bus.extents([lane])[lane], bus.committed(service.name, lane)
    unread = range(max(held.start, committed[0] if committed else 0), held.stop)
    for message in map(message_in, read_through(bus, {lane: unread[:_PEEKED]})):
        if issued := getattr(message, "issued", None) or getattr(message, "sent", None):
            return max(tick.time - issued, timedelta(seconds=1))
    return timedelta(0)


def _main_maps(bus: Bus, topic: str) -> list[ProductComplete]:
    """For each region, the newest frame and map of the main product: the shortest in name."""
    recent: list[ProductComplete] = []
    frames: dict[str, ProductComplete] = {}
    for whole in newest_first(bus, topic, ProductComplete, _SEARCHED_TILES):
        if is_of_frames(whole.product):
            frames.setdefault(whole.region, whole)
            continue
        if recent and recent[0].issued - whole.issued > HOUR:
            break
        recent.append(whole)
    recent.sort(key=lambda m: (m.region, len(m.product), m.product, -m.end.timestamp()))
    main = [next(maps) for _, maps in groupby(recent, lambda whole: whole.region)]
    return [*main, *(frames[region] for region in sorted(frames))]


def _products(bus: Bus, now: datetime | None, due: timedelta, regions: int) -> Iterator[Finding]:
    """The regions of a split grid that have the same to say share a line."""
    maps = [whole for topic in PRODUCT_TOPICS for whole in _main_maps(bus, topic)]
    alike: dict[tuple[str, str, str, str], list[str]] = {}
    for whole in maps:
        text = f"to {whole.end:%Y-%m-%d %H:%M}, revision {whole.revision}"
        if whole.degraded:
            text += f"; degraded: {', '.join(whole.degraded)}"
        late = now and whole.product in ("rain", "rain_gauge") and now - whole.end > due
        name = whole.product if regions else f"{whole.product} {whole.region}".strip()
        alike.setdefault(("products", name, text, "late" if late else ""), []).append(whole.region)
    for (part, name, text, trouble), names in alike.items():
        yield Finding(
            part, name, text + f"; in {', '.join(names)}" * (len(names) < regions), trouble
        )
    if not maps:
        yield Finding("products", "none yet", "")


def _gauges(bus: Bus, settings: Settings) -> Iterator[Finding]:
    """A faulty gauge is dealt with by leaving it out, so it is no trouble of the stream's."""
    if with_gauges(settings).gauges.enabled:
        yield from (Finding("gauges", *each) for each in gauge_findings(bus))
    elif settings.gauges.enabled is None and next(newest_first(bus, "gauges", GaugeReports), None):
        text = "they arrive, and correct no rain. Set gauges.enabled to true or false."
        yield Finding("gauges", "reports", text, "unused")


def _rejections(bus: Bus, tick: Tick) -> Iterator[Finding]:
    reasons: Counter[str] = Counter()
    for rejected in newest_first(bus, "rejected", Rejected):
        if rejected.time and rejected.time < tick.time - DAY:
            break
        reasons[rejected.reason] += 1
    counts = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
    yield Finding(
        "rejected", "last 24 h", f"{counts}; see `amagumo rejected`" if counts else "none"
    )


def as_text(findings: Sequence[Finding]) -> str:
    troubles = [f"{finding.name} is {finding.trouble}" for finding in findings if finding.trouble]
    lines = [f"NEEDS ATTENTION: {', '.join(troubles)}." if troubles else "Working.", ""]
    width = max(len(finding.name) for finding in findings)
    margin = max(9, *(len(finding.part) for finding in findings))
    for part, group in groupby(findings, lambda finding: finding.part):
        rows = list(group)
        if part == "services":  # those that are well share a line, to fit one screen
            well = ", ".join(row.name for row in rows if not row.trouble)
            rows = [row for row in rows if row.trouble]
            rows += [Finding(part, "keeping up", well)] if well else []
        for number, row in enumerate(rows):
            heading, verdict = "" if number else part.title(), row.trouble.upper() or "ok"
            lines.append(f"{heading:{margin}} {row.name:{max(width, 10)}}  {verdict:7}  {row.text}")
    return "\n".join(printable(line.rstrip()) for line in lines)
