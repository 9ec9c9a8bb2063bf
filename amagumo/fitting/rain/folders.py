"""Reads folders of infrared and IMERG as cases, and fits the rain table on them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from amagumo.fitting.held_out import Scores, fit_and_score
from amagumo.fitting.rain.cases import SCORED, Case, replay
from amagumo.fitting.rain.fit import fit_table
from amagumo.fitting.rain.scores import pair
from consumers.rain.environment import Environments
from consumers.rain.frames import Frames
from consumers.rain.science.filter import RainFilter
from consumers.runtime import Site
from consumers.scans.consumer import ScanConsumer
from consumers.scans.settings import ScansSettings
from streamer.bus.messages.gridded import InfraredTile
from streamer.bus.messages.stream import Tick
from streamer.clock import HALF_HOUR, HOUR, floor_time
from streamer.earth.grid import Grid
from streamer.errors import InputError
from streamer.fitted import Fitted
from streamer.readers import InputFile, archives, reader_for, reading
from streamer.readers import rain as references
from streamer.readers.rain.maps import dropped_notes

SHORTEST = 12  # hours: a spin-up, and then time to check the longest nowcast
_IMERG_STEP = 0.1


def read_case(folder: Path) -> Case:
    """Every file under `folder` is imagery or half-hourly IMERG, whose grid the case takes."""
    if not folder.is_dir():
        raise InputError(str(folder), "it is not a folder. Give one that holds infrared and IMERG.")
    paths = sorted(path for path in folder.rglob("[!.]*") if path.is_file())
    files = [file for path in paths for file in archives.opened(path)]
    imagery = [file for file in files if not references.is_imerg(file)]
    grid, rain = _reference([file for file in files if file not in imagery], folder)
    start = floor_time(min(rain) + HALF_HOUR, HOUR)
    hours = (max(rain) + HALF_HOUR - start) // HOUR
    times = [start + half * HALF_HOUR for half in range(2 * hours + 1)]
    if hours < SHORTEST:
        raise InputError(str(folder), f"its IMERG covers {hours} h, and a case needs {SHORTEST}.")
    if lacking := next((time for time in times[:-1] if time not in rain), None):
        raise InputError(str(folder), f"it has no IMERG for {lacking:%Y-%m-%d %H:%M}.")

    frames = Frames(grid, HALF_HOUR)
    scans = ScanConsumer(ScansSettings(retrieve=False), Site(grid, folder))
    for file in imagery:
        with reading(file.name):
            messages = [*reader_for(file).read(file), Tick(0, start, flush=True)]
        file.forget()
        for tile in (tile for message in messages for tile in scans.handle(message)):
            if isinstance(tile, InfraredTile):
                frames.add(tile)
    environments = Environments(grid)
    seen = [frames.frame(time, environments.at(time)) for time in times]
    if sum(frame.window is not None for frame in seen) < hours:
        raise InputError(
            str(folder), "it has too little infrared at the time and place of its IMERG."
        )
    truth = np.stack([rain[time] for time in times[:-1]])
    return Case(folder.resolve().name, grid, start, seen, truth)


def _reference(files: list[InputFile], folder: Path) -> tuple[Grid, dict[datetime, np.ndarray]]:
    layers = [layer for file in files for layer in references.layers_of(file)]
    maps = references.rain_maps(str(folder), layers)
    if not maps:
        raise InputError(str(folder), "it holds no IMERG to fit on.")
    grid, rain = maps[0].grid, {}
    for each in maps:
        if each.end - each.start != HALF_HOUR:
            raise InputError(each.source, "it is not half-hourly IMERG.")
        if grid is None or not np.isclose(grid.step, _IMERG_STEP):
            cause = "it is not on IMERG's 0.1° grid. Subset it without regridding."
            raise InputError(each.source, cause)
        if (
            each.grid is None
            or replace(each.grid, column=grid.column) != grid
            or (each.grid.column - grid.column) % grid.around
        ):
            raise InputError(each.source, f"it covers another area than {maps[0].source}.")
        rates = each.on(grid)
        for note in dropped_notes(rates.dropped):
            print(f"{each.source}: {note}", flush=True)
        rain[each.start] = rates.values
    assert grid
    return grid, rain


def fit_folders(folders: Sequence[Path], output: Path, steps: int, score: bool) -> None:
    def fit(cases: Sequence[Case]) -> Fitted:
        return fit_table(cases, steps, lambda stage: print(stage, flush=True))

    def held_out(case: Case, others: Sequence[Case]) -> Scores:
        rain_filter = RainFilter(case.grid, table=fit_table(others, steps))
        return pair(case, [hour for _, hour in replay(rain_filter, case, SCORED)]).unseen.skill()

    fit_and_score(folders, output, read_case, fit, held_out if score else None)
