"""Prints the tables of docs/accuracy/rain.md: `python -m benchmarks.rain_skill [FOLDER]`.

The held-out tables are kept in FOLDER, and fitted only if they are not there.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from amagumo.fitting.rain.cases import (
    SCORED,
    Case,
    Closed,
    Feed,
    first_issues,
    replay,
    smoothed_maps,
)
from amagumo.fitting.rain.fit import fit_table
from amagumo.fitting.rain.folders import read_case
from amagumo.fitting.rain.scores import Pairs, basin_skill, pair
from benchmarks.merged import SHARED
from benchmarks.rain_feeds import atms_feed, atms_pairs, live_feed
from consumers.rain.science.filter import RainFilter, RainHour, load_table

SEEDS, LEADS = (0, 1), (1, 2, 3, 6)
AGES, RATES = (1, 3, 6), (0, 1, 10)
CLASSES = "To 1 h", "1–3 h", "3–6 h", "Older", "Dry", "To 1 mm/h", "1–10", "Over 10"
SKILL = "Correlation", "RMSE", "Total", "CSI at 1 mm/h", "Heavy area", "Stated / real error"
BASINS = "Basins found", "Basins false", "Basins' CSI"
HEADS = {
    "Live": ("Overpasses", "Map", *SKILL, *BASINS),
    "Our own ATMS retrieval, held out": ("Errors", *SKILL, *BASINS),
    "Stated over real error, held out": ("All", *CLASSES),
    "Nowcast, held out": ("Hour", *SKILL, "Persistence: correlation", "Persistence: RMSE"),
    "Perfect overpasses": ("Table", "Map", *SKILL),
}

Line = tuple[object, ...]


def figures(values: Iterable[float]) -> list[str]:
    return [f"{value:.2f}" if k else f"{value:.3f}" for k, value in enumerate(values)]


def hours_of(run: Iterable[Closed]) -> list[RainHour]:
    return [hour for _, hour in run]


def mean_skill(case: Case, runs: Iterable[Sequence[RainHour]]) -> list[str]:
    scores = (pair(case, hours).skill() | basin_skill(case, hours) for hours in runs)
    return figures(np.mean([list(score.values()) for score in scores], axis=0))


def issued(case: Case, rain_filter: RainFilter, feeds: Iterable[Feed]) -> list[str]:
    return mean_skill(case, (hours_of(first_issues(rain_filter, case, feed)) for feed in feeds))


def curve_alone(case: Case) -> list[RainHour]:
    """The first guess from temperature, with nothing learned."""
    rain_filter, halves = RainFilter(case.grid), []
    rain_filter.on_step = lambda step: halves.append(step.cloud.first_guess.copy())
    hours = hours_of(replay(rain_filter, case, Feed()))
    means = (sum(halves[2 * k : 2 * k + 2]) / 2 for k in range(len(hours)))
    return [replace(h, rain=rain, error=0 * rain) for h, rain in zip(hours, means, strict=True)]


def live(case: Case, held_out: RainFilter, feeds: dict[str, list[Feed]]) -> Iterator[Line]:
    for name, seeded in feeds.items():
        yield name, "First issue, shipped", *issued(case, RainFilter(case.grid), seeded)
        yield name, "First issue, held out", *issued(case, held_out, seeded)
        revised = (hours_of(replay(held_out, case, feed)) for feed in seeded)
        yield name, "Last revision, held out", *mean_skill(case, revised)
    motion = RainFilter(case.grid, False, held_out.table)
    yield "open", "Motion only, held out", *issued(case, motion, feeds["open"])
    yield "none", "Infrared alone, held out", *issued(case, held_out, [Feed()])
    yield "none", "The curve alone", *mean_skill(case, [curve_alone(case)])


def errors(pairs: Pairs) -> Line:
    ages = np.digitize(pairs.age, AGES, right=True)
    rates = np.digitize(pairs.rain, RATES, right=True)
    parts = [pairs.where(classes == k) for classes in (ages, rates) for k in range(4)]
    return tuple(f"{part.error_ratio():.2f}" for part in (pairs, *parts))


def nowcasts(case: Case, rain_filter: RainFilter, run: Sequence[Closed]) -> Iterator[Line]:
    forecasts, hours = [rain_filter.nowcast(state, max(LEADS)) for state, _ in run], hours_of(run)
    for lead in LEADS:
        made = [(rain[lead - 1], error[lead - 1]) for rain, error in forecasts]
        ours, persisted = (pair(case, hours, maps, lead).skill().values() for maps in (made, None))
        yield lead, *figures(ours), *figures(persisted)[:2]


def perfect(case: Case, held_out: RainFilter) -> Iterator[Line]:
    """All on the cells that the scored overpasses miss."""
    motion = RainFilter(case.grid, False, held_out.table)
    for label, names, rain_filter in (
        ("shipped", ("MVK_RT", "MVK"), RainFilter(case.grid)),
        ("held out", ("MVK_RT", "MVK"), held_out),
        ("held out", ("MV_RT", "MV"), motion),
    ):
        hours = hours_of(replay(rain_filter, case, SCORED))
        for name, maps in zip(names, (None, smoothed_maps(rain_filter, hours)), strict=True):
            yield label, name, *figures(pair(case, hours, maps).unseen.skill().values())
    blind = replace(case, frames=[None] * len(case.frames))
    for name, inputs in (("hourly imagery", (case, SCORED, 2)), ("no imagery", (blind, SCORED))):
        pairs = pair(case, hours_of(replay(held_out, *inputs))).unseen
        yield "held out", f"MVK_RT, {name}", *figures(pairs.skill().values())


def main(folder: Path) -> None:
    cases = [read_case(case) for case in sorted((SHARED / "data/rain").iterdir())]
    tables, pairs = defaultdict(list), atms_pairs(SHARED)
    for case in cases:
        if not (path := folder / f"without-{case.name}.json").exists():
            fit_table([other for other in cases if other is not case]).save(path)
        held_out = RainFilter(case.grid, table=load_table(path))
        feeds = {c: [live_feed(SHARED, case, c, seed) for seed in SEEDS] for c in ("open", "full")}
        ours = {f"Of {surface}": each for surface, each in pairs.items()}
        ours["Of land, response unstated"] = pairs["land"]._replace(response=None)
        run = list(first_issues(held_out, case, feeds["open"][0]))
        parts = (
            live(case, held_out, feeds),
            (
                (name, *issued(case, held_out, (atms_feed(case, each, seed) for seed in SEEDS)))
                for name, each in ours.items()
            ),
            [errors(pair(case, hours_of(run)))],
            nowcasts(case, held_out, run),
            perfect(case, held_out),
        )
        for title, lines in zip(HEADS, parts, strict=True):
            tables[title] += [(case.name, *line) for line in lines]
    for title, heads in HEADS.items():
        print(f"\n{title}\n")
        for line in (("Case", *heads), ["---"] * (len(heads) + 1), *tables[title]):
            print("|", " | ".join(map(str, line)), "|")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
