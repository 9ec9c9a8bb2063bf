"""Building the cloud-top tables, and carrying them from one satellite to another."""

from pathlib import Path

import numpy as np

from amagumo.fitting.imager import scoring, truth
from amagumo.fitting.imager.methods import Pixels
from amagumo.fitting.imager.rows import KELVIN, SPLIT, WINDOW
from consumers.retrievals import cloud_tables, cloud_top, library, simulation
from consumers.retrievals.channels import Channels
from consumers.retrievals.cloud_tables import COLD_RANGE, KIND, CloudTables, Transfer
from streamer.earth.air import Array
from streamer.fitted import Fitted
from streamer.tables import Table

_FEWEST = 20  # rows
_SIMULATED = 360_000  # columns
_DETECTED = 3.0  # K colder than the clear sky

Seen = tuple[Array, Array]  # window temperature and split-window difference


def _table(window: Array, difference: Array, truth: Array, base: Array | None = None) -> Array:
    """A table of `truth`. Where samples are few it keeps to `base`, or else to their trend."""
    priors: tuple[Array | None, Array | None]
    if base is None:
        trend, priors = (
            np.polyval(np.polyfit(window, truth, 1), cloud_tables.NODES[0]),
            (None, None),
        )
    else:
        trend, priors = base[..., 0], (np.zeros(cloud_tables.SHAPE), base[..., 1] ** 2)

    def residual(mean: Array) -> Array:
        return truth - cloud_tables.look_up(mean[..., None], window, difference)[:, 0]

    mean = trend + cloud_tables.local_mean(window, difference, residual(trend), priors[0])
    variance = cloud_tables.local_mean(window, difference, residual(mean) ** 2, priors[1])
    return np.stack([mean, np.sqrt(variance)], -1)


def _physical_tables(pair: Channels) -> CloudTables:
    clouds = simulation.Clouds.drawn(_SIMULATED, np.random.default_rng(3))
    places, (window, difference) = clouds.skies.places, clouds.seen(pair)
    detected = window < clouds.skies.clear(pair.window) - _DETECTED
    truths = places.temperature_at(clouds.top), clouds.top, clouds.top
    kinds = zip(cloud_top.served(places), truths, strict=True)
    rows = ((detected & where, truth) for where, truth in kinds)
    return CloudTables(*(_table(window[k], difference[k], x[k]) for k, x in rows))


def default(pair: Channels) -> Fitted:
    origin = "a physical default, from simulated semi-transparent cloud; not fitted to observations"
    values = {"channels": pair.name} | _physical_tables(pair).values()
    rebuild = f"amagumo fit cloud-top --sensor {pair.name} --output cloud_top.json"
    return Fitted(KIND, origin, rebuild, values)


def fit(pixels: Pixels) -> Fitted:
    rows, pair = pixels.rows, pixels.rows.sensor.channels
    rows.require(WINDOW, SPLIT)
    height, temperature = truth.cloud_top(rows)
    used = np.isfinite(height + rows.difference) & (truth.cloud(rows) != 0)
    scoring.enough(rows.table.source, used, _FEWEST, "rows with a cloud top and both channels")
    base = CloudTables.of(library.shipped(KIND, pair))
    served = cloud_top.served(rows.places)
    cloudy = used.astype(np.float32)

    def tables(some: Array) -> CloudTables:
        kinds = zip(served, (temperature, height, height), base.all(), strict=True)
        chosen = ((some & where, values, usual) for where, values, usual in kinds)
        return CloudTables(
            *(
                _table(rows.window[k], rows.difference[k], values[k], usual)
                for k, values, usual in chosen
            )
        )

    folds = scoring.Folds.of(used, site=rows.site, day=scoring.local_day(rows))
    found = {
        "fitted": folds.predictions(lambda some: pixels.tops(tables(some), cloudy).height),
        "the_default": pixels.tops(base, cloudy).height,
        "opaque_cloud": pixels.tops(base.opaque(), cloudy).height,
    }
    scores: dict[str, object] = {"scored": folds.scheme}
    for name, top in found.items():
        scores[name] = scoring.errors(((top - height) / 1000)[used], "km")
        error = truth.pressure_at(rows, top) - truth.pressure_at(rows, height)
        scores[f"{name}_in_pressure"] = scoring.errors(error[used], "hPa")
    origin = f"{scoring.fitted_on(rows, used)}; the physical default where those have no cloud"
    rebuild = f"amagumo fit cloud-top {Path(rows.table.source).name} --sensor {pair.name}"
    rebuild += " --output cloud_top.json"
    return Fitted(KIND, origin, rebuild, {"channels": pair.name} | tables(used).values(), scores)


def transfer(old: Fitted, pair: Channels, pairs: Table, onward: Table | None) -> Fitted:
    """`pairs` holds our channels and a reference's. With `onward`, that reference is a polar
    orbiter, and `onward` holds its channels and those of the old table."""
    scores: dict[str, object] = {}
    steps = [
        _step(table, polar=onward is not None, scores=scores) for table in (pairs, onward) if table
    ]

    def through(window: Array, difference: Array) -> Seen:
        for step in steps:
            window, difference = step(window, difference)
        return window, difference

    name, was = Path(pairs.source).name, library.pair_of(old).name
    origin = f"transferred from {was} by the pixels of {name}; the {was} table is {old.origin}"
    rebuild = f"amagumo fit cloud-top-transfer {name} --sensor {pair.name} --from {was}"
    rebuild += " --output cloud_top.json"
    if onward is not None:
        rebuild += f" --polar {Path(onward.source).name}"
    values = {"channels": pair.name} | CloudTables.of(old).transferred(through).values()
    return Fitted(KIND, origin, rebuild, values, scores)


def _step(table: Table, *, polar: bool, scores: dict[str, object]) -> Transfer:
    """The transfer from a table's channels to its reference's. Adds its errors to `scores`."""
    groups = WINDOW, SPLIT, *([f"reference_{n}" for n in names] for names in (WINDOW, SPLIT))
    t11, t12, r11, r12 = (table.numbers(*names, unit="K", within=KELVIN) for names in groups)
    new, old = (t11, t11 - t12), (r11, r11 - r12)
    used = np.isfinite(new[1] + old[1]) & (t11 < (COLD_RANGE if polar else np.inf))
    what = f"rows colder than {COLD_RANGE:g} K" if polar else "rows with all four temperatures"
    scoring.enough(table.source, used, _FEWEST, what)
    method = cloud_tables.cold_regression if polar else cloud_tables.direct_transfer

    def fitted(some: Array) -> Transfer:
        return method((new[0][some], new[1][some]), (old[0][some], old[1][some]))

    folds, known = scoring.Folds.of(used), (np.nan_to_num(new[0]), np.nan_to_num(new[1]))
    scores["scored"] = folds.scheme
    for axis, name in enumerate(("window", "difference")):
        found = folds.predictions(lambda some, axis=axis: fitted(some)(*known)[axis])  # type: ignore[misc]
        scores[f"{Path(table.source).name} {name}"] = scoring.errors(found - old[axis], "K")
    return fitted(used)
