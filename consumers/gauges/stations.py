"""What is said of the gauges themselves: on the topic `stations`, and in the metrics."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from prometheus_client import Gauge

from consumers.gauges.reports import Reports
from consumers.gauges.science import scores
from consumers.gauges.science.analysis import left_out
from consumers.gauges.science.bias import Bias
from consumers.gauges.science.screening import Fault, cause
from consumers.gauges.series import Carried, Step
from consumers.runtime import Site
from streamer.bus.messages.gauges import GaugeFault, GaugeScore, GaugeSummary, StationHour

_BLOCK = 800  # stations in a message
_NAMED = 500  # faults in a summary
_LONGEST_NAME = 80
_FAULTS = ("", *(fault.name.lower() for fault in Fault if fault))
_OUTSIDE = "outside"

_REPORTING = Gauge("amagumo_gauges_reporting", "Gauges with a report in the last days")
_NEWEST = Gauge("amagumo_gauges_observed_timestamp_seconds", "The end of the newest gauge report")
_LEFT_OUT = Gauge("amagumo_gauges_left_out", "Gauges that screening leaves out", ["fault"])
_FAULTY = Gauge("amagumo_gauge_fault", "1 for each of those", ["network", "station", "fault"])
_SCORES = {
    name: Gauge(f"amagumo_gauge_{metric}", f"Leave-one-out {what}", ["estimate", "period"])
    for name, metric, what in (
        ("pairs", "pairs", "pairs, as the sum of their fading weights"),
        ("rmse", "rmse_mm", "root-mean-square error of the rain at the gauges"),
        ("correlation", "correlation", "correlation of the rain with the gauges"),
        ("ratio", "ratio", "ratio of the rain's total to the gauges'"),
    )
}


def station_hours(
    step: Step, bias: Bias, reports: Reports, site: Site, now: datetime
) -> Iterator[StationHour]:
    """An hour with no gauges has one empty block, which replaces any that were withdrawn."""
    observed, places = step.observed, reports.places
    estimate = left_out(observed, step.inputs, bias, step.parameters, places).estimate
    own = np.flatnonzero(site.grid.locate(places.lat, places.lon)[2][observed.site])
    firsts = range(0, max(own.size, 1), _BLOCK)
    for block, first in enumerate(firsts):
        part = own[first : first + _BLOCK]
        numbers = observed.site[part]
        yield StationHour(
            region=site.region,
            start=observed.start,
            issued=now,
            block=block,
            blocks=len(firsts),
            networks=tuple(reports.sites[n][0][:_LONGEST_NAME] for n in numbers),
            stations=tuple(reports.sites[n][1][:_LONGEST_NAME] for n in numbers),
            names=tuple(reports.names[n][:_LONGEST_NAME] for n in numbers),
            latitude=places.lat[numbers].astype(np.float32),
            longitude=places.lon[numbers].astype(np.float32),
            rain=observed.gauge[part].astype(np.float32),
            spread=observed.spread[part],
            satellite=observed.satellite[part].astype(np.float32),
            estimate=estimate.rain[part].astype(np.float32),
            faults=tuple(_FAULTS[fault] for fault in step.faults[part]),
        )


def summary(newest: Carried, reports: Reports, site: Site, now: datetime) -> GaugeSummary:
    places, evidence = reports.places, newest.evidence
    first = np.full(len(places), np.inf)
    for (start, _), sites, _ in reports:
        first[sites] = np.minimum(first[sites], start.timestamp())
    reporting = np.isfinite(first)
    # Among several regions, a gauge beyond this one is another's.
    outside = ~site.grid.locate(places.lat, places.lon)[2]
    elsewhere, whole = outside & bool(site.region), site.part.whole if site.part else site.grid
    if site.part and site.region == min(site.regions):  # it reports those that are in no region
        elsewhere &= whole.locate(places.lat, places.lon)[2]
    reporting &= ~elsewhere
    shown = np.pad(evidence.shown, (0, len(places) - len(evidence.shown))).astype(int)

    def described(n: int) -> GaugeFault:
        network, station, lat, lon = reports.sites[n]
        if outside[n]:
            kind, since = _OUTSIDE, first[n]
            why = f"latitude {lat:g}, longitude {lon:g} is outside the map, {whole.bounds}"
        else:
            kind, since = _FAULTS[shown[n]], evidence.since[n]
            why = cause(Fault(shown[n]), evidence.measured[n], evidence.expected[n])
        names = (each[:_LONGEST_NAME] for each in (network, station, reports.names[n]))
        network, station, name = names
        began = datetime.fromtimestamp(since, UTC)
        return GaugeFault(network, station, name, lat, lon, kind, why, began)

    faults = [described(n) for m in (shown > 0, outside) for n in places.where(reporting & m)]
    scored = (
        GaugeScore(estimate, period, *newest.scores.of(period, estimate))
        for period in scores.PERIODS
        for estimate in scores.ESTIMATES
    )
    return GaugeSummary(
        site.region,
        now,
        max((end for (_, end), *_ in reports if end <= now), default=None),
        int(reporting.sum()),
        dict(Counter(each.fault for each in faults)),
        tuple(faults[:_NAMED]),
        tuple(score for score in scored if score.pairs > 0),
    )


def measure(said: GaugeSummary) -> None:
    _REPORTING.set(said.reporting)
    if said.newest:
        _NEWEST.set(said.newest.timestamp())
    for kind in (*_FAULTS[1:], _OUTSIDE):
        _LEFT_OUT.labels(kind).set(said.counts.get(kind, 0))
    _FAULTY.clear()
    for each in said.faults:
        if each.fault != _OUTSIDE:
            _FAULTY.labels(each.network, each.station, each.fault).set(1)
    for score in said.scores:
        for name, metric in _SCORES.items():
            value = getattr(score, name)
            metric.labels(score.estimate, score.period).set(np.nan if value is None else value)
