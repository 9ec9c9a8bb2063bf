"""Whether gauges are in use, how the services are then connected, and how the gauges are doing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from amagumo.operations.tail import backwards, message_in
from amagumo.settings import Settings
from consumers.gauges.relay import relaying
from consumers.runtime import Service, Site
from streamer.bus.messages.gauges import GaugeSummary
from streamer.bus.topics import GAUGE_TOPICS
from streamer.bus.transport import Bus
from streamer.errors import InputError

_LISTED = 20  # faulty gauges
_SEARCHED = 200  # records; each revision ends with a summary
# What each of `rain.products` is published as. Those that come out first are first.
_PRODUCTS = {
    "MVK_RT": "rain",
    "MV_RT": "rain_motion",
    "MVK": "rain_smoothed",
    "MV": "rain_motion_smoothed",
}
_CORRECTED = "rain_gauge"


def with_gauges(settings: Settings, *, given: bool = False) -> Settings:
    """With `gauges.enabled` decided. An output that has had gauges goes on being corrected."""
    if settings.gauges.enabled is not None:
        return settings
    begun = settings.state / "checkpoints" / "gauges.checkpoint", settings.output / _CORRECTED
    fed = bool(settings.sources.gauges.folders) or "synop" in settings.sources.chosen_feeds
    enabled = given or fed or any(p.exists() for p in begun)
    return settings.changed("gauges", enabled=enabled)


def with_products(settings: Settings) -> Settings:
    """With the products that gauges correct and that drive the basins. They must be made."""
    settings = with_gauges(settings)
    made = [product for method, product in _PRODUCTS.items() if method in settings.rain.products]
    made = ["rain"] if settings.imported.enabled else made
    if settings.gauges.enabled:
        settings, made = _chosen(settings, "gauges", made), [_CORRECTED, *made]
    return _chosen(settings, "floods", made) if settings.floods.basins else settings


def _chosen(settings: Settings, section: str, made: list[str]) -> Settings:
    chosen = getattr(settings, section).product or made[0]
    if chosen not in made:
        cause = f"rain.products does not make {chosen}"
        if chosen == _CORRECTED:
            cause = f"{chosen} needs gauges, by --gauges, sources.gauges.folders or gauges.enabled"
        elif settings.imported.enabled:
            cause = f"rain grids do not give {chosen}"
        raise InputError(f"{section}.product", f"{cause}. Unset it, or choose {' or '.join(made)}.")
    return settings.changed(section, product=chosen)


def check_topics(bus: Bus, settings: Settings) -> None:
    """Basins that wait for corrected rain on a topic that is not there would get no alerts."""
    lacking = [topic for topic in ("gauges", *GAUGE_TOPICS) if not bus.lanes(topic)]
    if lacking and with_gauges(settings).gauges.enabled:
        names = ", ".join(f"{settings.bus.prefix}.{topic}" for topic in lacking)
        cause = f"gauges need the topics {names}. Have them created, or set it to false."
        raise InputError("gauges.enabled", cause)


def site_for(job: str, settings: Settings, site: Site) -> Site:
    """Basins that `rain_gauge` drives are revised for as long as it is."""
    corrected = job == "floods" and settings.floods.product == _CORRECTED
    return replace(site, horizon=settings.gauges.horizon(site.horizon)) if corrected else site


def connected(services: Iterable[Service], settings: Settings, site: Site) -> Iterator[Service]:
    """Without gauges, nothing runs for them."""
    for service in services:
        kind = service.name.partition(".")[0]
        if kind == "rain" and (settings.gauges.enabled or site.part):  # basins need a part's ticks
            yield relaying(service, site)
        elif not settings.gauges.enabled:
            yield from [service] * set(service.inputs).isdisjoint(GAUGE_TOPICS)
        elif service.name == "floods" and settings.floods.product == _CORRECTED:
            # Under a name of its own, since a checkpoint holds a place in one topic.
            yield replace(service, name="floods.gauges", inputs=("products.gauges",))
        else:
            yield service


def gauge_findings(bus: Bus) -> Iterator[tuple[str, str]]:
    """Lines for people, each as a name and a text. There are none without gauges."""
    newest: dict[str, GaugeSummary] = {}
    records = (record for lane in bus.lanes("stations") for record in backwards(bus, lane))
    for message in map(message_in, islice(records, _SEARCHED)):
        if isinstance(message, GaugeSummary):
            newest.setdefault(message.region, message)
    for region, said in sorted(newest.items()):
        yield from ((f"{region} {name}".strip(), text) for name, text in _lines(said))


def _lines(said: GaugeSummary) -> Iterator[tuple[str, str]]:
    counts = ", ".join(f"{count:,} {fault}" for fault, count in sorted(said.counts.items()))
    newest = f", to {said.newest:%F %R}" if said.newest else ""
    yield "reporting", f"{said.reporting:,}{newest}; left out: {counts or 'none'}"
    for each in said.faults[:_LISTED]:
        yield each.name, f"{each.fault} since {each.since:%F %R}: {each.cause}"
    if more := sum(said.counts.values()) - len(said.faults[:_LISTED]):
        yield "and others", f"{more:,}; see `amagumo tail stations`"
    for score in said.scores:
        parts = [f"RMSE {score.rmse:.2f} mm"]
        parts += [f"correlation {score.correlation:.2f}"] if score.correlation is not None else []
        parts += [f"total {score.ratio:.2f} of the gauges'"] if score.ratio is not None else []
        yield f"{score.estimate} {score.period}s", f"{', '.join(parts)} (leave-one-out)"
