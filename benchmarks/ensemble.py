"""The ensemble's speed: beside pysteps STEPS on a real case, and with it tiled to the globe."""

from itertools import islice

import numpy as np

from amagumo.fitting.rain.cases import SCORED, replay
from amagumo.fitting.rain.folders import read_case
from benchmarks.merged import SHARED
from benchmarks.steps import steps_members
from benchmarks.table import Row, median_seconds
from consumers.chances.consumer import ChanceConsumer
from consumers.ensemble.forecast import Forecast
from consumers.ensemble.settings import EnsembleSettings
from consumers.ensemble.table import Parameters, load_table
from consumers.maps.publisher import Publisher
from consumers.rain.maps import MapMaker
from consumers.rain.science.filter import RainFilter
from streamer.bus.messages import encode
from streamer.clock import HOUR
from streamer.earth.grid import GSMAP_BOUNDS, Grid

HOURS, AFTER = 6, 12  # ahead; of the case


def rows() -> list[Row]:
    case, settings, table = (
        read_case(SHARED / "data/rain/colombia-2001"),
        EnsembleSettings(),
        load_table(),
    )
    rain_filter, parameters = RainFilter(case.grid), Parameters.of(table)
    closed = list(islice(replay(rain_filter, case, SCORED), AFTER))
    state, count = closed[-1][0], settings.members

    def whole_members() -> np.ndarray:
        nowcast = rain_filter.nowcast(state, HOURS)
        forecast = Forecast(*nowcast, case.grid, state.time, parameters, count)
        members = np.zeros((HOURS, count, len(forecast.wet)), np.float32)
        cells = np.flatnonzero(forecast.wet)
        for part, rain in forecast.in_chunks(cells, lambda *each: each):
            members[..., cells[part]] = rain
        return members

    maps = np.stack([hour.rain for _, hour in closed[-3:]])
    ours = median_seconds(whole_members)
    peer = median_seconds(lambda: steps_members(maps, HOURS, count), repeats=1)

    world = Grid.covering(GSMAP_BOUNDS, 0.1)
    more = (0, 0), (0, world.rows - case.grid.rows), (0, world.columns - case.grid.columns)
    tiled = (np.pad(each, more, "symmetric") for each in rain_filter.nowcast(state, HOURS))
    nowcast = MapMaker(world, "MVK", True, "", {}).nowcast(state.time, *tiled)
    messages = list(Publisher("rain", HOUR).publish(nowcast, state.time))
    consumer = ChanceConsumer(settings, table)

    def chance_maps() -> list[bytes]:
        return [encode(output) for message in messages for output in consumer.handle(message)]

    seconds, wet = (
        median_seconds(chance_maps, 3),
        (nowcast.fields["precipitation_nowcast"] > 0).any(axis=0).mean(),
    )
    return [
        Row(
            f"{count} members of {HOURS} hours, {case.grid.columns}×{case.grid.rows} cells",
            f"{ours:.2f} s",
            f"pysteps STEPS {peer:.1f} s",
            f"{peer / ours:.0f}× faster",
        ),
        Row(
            f"Global maps of chances from tiles to tiles, with rain in {wet:.0%} of the nowcast",
            f"{seconds:.1f} s",
        ),
    ]
