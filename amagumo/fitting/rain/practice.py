"""The runs of a half-fitted filter from which its next part is learned."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import product

from amagumo.fitting.rain.cases import Case, Closed, Feed, Orbits, first_issues, replay
from amagumo.fitting.rain.orbits import FULL, OPEN, Flattening, overpasses, retrieved_by
from consumers.rain.science.filter import RainFilter, RainHour
from consumers.rain.science.table import KIND, Parameters
from streamer.fitted import Fitted

# Perfect visits about every two hours and every three. Neither is the pattern that is scored.
BANDS = (
    Orbits(every=3, spacing=280, width=125, slant=-0.3, phase=1),
    Orbits(every=1, spacing=330, width=80, slant=0.2),
)
LIVE_SEED = 10  # the scores use lower ones


def feeds(case: Case) -> list[Orbits | Feed]:
    """What the filter practises on. The orbits are also shifted to other hours of the day, so
    that it does not learn at what time these cases rain."""
    flat = retrieved_by(Flattening(), OPEN)
    plans = (OPEN, 0), (OPEN, 4), (flat, 8), (FULL, 0), (FULL, 6)
    real = (overpasses(case, each, LIVE_SEED + k, shift) for k, (each, shift) in enumerate(plans))
    return [*BANDS, *real, Feed()]


def smoothing_feeds(case: Case) -> list[Orbits | Feed]:
    """Smoothing needs an overpass within three hours, which two satellites seldom give."""
    return [*BANDS, overpasses(case, FULL, LIVE_SEED)]


def filter_of(model: Parameters, case: Case) -> RainFilter:
    return RainFilter(case.grid, table=Fitted(KIND, "", "", model.values()))


def hours_of(rain_filter: RainFilter, case: Case, orbits: Orbits | Feed) -> list[RainHour]:
    return [hour for _, hour in replay(rain_filter, case, orbits)]


def watch(
    model: Parameters, case: Case, orbits: Orbits | Feed, watcher: Callable[..., None]
) -> None:
    """Replay a case, showing `watcher` each step's Diagnostics, reference rain and mesh."""
    rain_filter = filter_of(model, case)
    mesh = rain_filter.mesh
    rain_filter.on_step = lambda step: watcher(step, case.rain[case.half_hour(step.start)], mesh)
    deque(replay(rain_filter, case, orbits), maxlen=0)


def live_runs(model: Parameters, cases: Sequence[Case]) -> Iterator[tuple[Case, Iterator[Closed]]]:
    """Each case as first issued: with the default two satellites, and with eight."""
    for case, satellites in product(cases, (OPEN, FULL)):
        feed = overpasses(case, satellites, LIVE_SEED)
        yield case, first_issues(filter_of(model, case), case, feed)
