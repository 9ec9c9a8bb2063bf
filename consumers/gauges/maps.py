"""The satellite's maps as this job holds them, and the corrected products."""

from dataclasses import replace

import numpy as np

from consumers.gauges.science.analysis import Satellite, analyse
from consumers.gauges.science.bias import Bias, regional, smoothed
from consumers.gauges.science.observed import Places
from consumers.gauges.series import Step
from consumers.maps.assembler import TiledMap, key_of
from consumers.maps.product import ProductMap, Variable
from streamer.earth.grid import Grid

PRODUCT, RATE = "rain_gauge", "precipitation_gauge"
_COPIED = ("overpass_age", "quality_flag")  # the basins need them
_STANDARD = "lwe_precipitation_rate"
_VARIABLES = {
    RATE: Variable("mm/h", "hourly mean rain rate, corrected by gauges", _STANDARD, "time: mean"),
    f"{RATE}_error": Variable(
        "mm/h", "standard deviation of the rain rate's error", f"{_STANDARD} standard_error"
    ),
    "bias_factor": Variable("1", "the gauges' rain over the satellite's, in the weeks before"),
}
_STEP = 2**-8  # mm/h. Finer digits are far below the error, and would not compress


def merged(held: TiledMap | None, revision: TiledMap) -> TiledMap:
    """A revision, with the tiles that it did not bring."""
    held = held if held and key_of(held.header) == key_of(revision.header) else None
    tiles = {tile.index: tile for part in (held, revision) if part for tile in part.tiles}
    return replace(TiledMap.of(revision.header, tiles), margin=revision.margin)


def needed_part(hour: TiledMap) -> TiledMap:
    """Hours are held, and checkpointed, for days."""
    main = next(iter(hour.header.variables))
    names = main, f"{main}_error", *_COPIED
    tiles = (
        replace(t, fields={n: t.fields[n] for n in names if n in t.fields}) for t in hour.tiles
    )
    return replace(hour, tiles=tuple(tiles))


def satellite_of(hour: TiledMap, grid: Grid) -> Satellite:
    main = next(iter(hour.header.variables))
    rain, stated = hour.field(main, grid), f"{main}_error" in hour.header.variables
    error = hour.field(f"{main}_error", grid) if stated else None
    return Satellite(grid, rain, smoothed(rain, grid), regional(rain, grid), error)


def sampled(satellite: Satellite, places: Places) -> np.ndarray:
    """The rain in each site's cell, and the smooth and the regional rain there: (3, site)."""
    row, column, inside = satellite.grid.locate(places.lat, places.lon)
    values = np.stack([f[row, column] for f in (satellite.rain, satellite.smooth, satellite.wide)])
    return np.where(inside, values, np.float32(np.nan))


def _rounded(values: np.ndarray, untouched: np.ndarray | None, least: float = 0) -> np.ndarray:
    """Cells that equal the satellite's keep all its digits."""
    rounded = np.maximum(np.rint(values / np.float32(_STEP)) * np.float32(_STEP), np.float32(least))
    rounded[np.isnan(values)] = np.nan  # one pattern of bits, so that equal maps are equal
    return rounded if untouched is None else np.where(values == untouched, untouched, rounded)


def corrected_hour(
    hour: TiledMap, satellite: Satellite, step: Step, bias: Bias, places: Places
) -> ProductMap:
    header, grid, used = hour.header, satellite.grid, step.inputs.used.site.size
    rain, error, factor = analyse(satellite, step.inputs, bias, step.parameters, places)
    fields = {
        RATE: _rounded(rain, satellite.rain),
        f"{RATE}_error": _rounded(error, satellite.error, _STEP),
        "bias_factor": _rounded(factor, None),
    }
    copied = {name: header.variables[name] for name in _COPIED if name in header.variables}
    attributes: dict[str, str | int | float] = {
        **header.attributes,
        "title": "Rain corrected by gauges",
        "corrected_product": header.product,
        "gauges_used": used,
        "gauges_left_out": step.observed.site.size - used,
    }
    return ProductMap(
        PRODUCT,
        header.start,
        header.end,
        grid,
        fields | {name: hour.field(name, grid) for name in copied},
        _VARIABLES | copied,
        attributes,
        header.degraded + ("no gauge reports",) * (not used),
    )


def uncorrected(tiled: TiledMap, source: str) -> ProductMap:
    """The satellite's map under the corrected one's names."""
    header, held = tiled.header, tiled.tiles[0].fields
    variables = {name: each for name, each in header.variables.items() if name in held}
    whole = TiledMap(replace(header, variables=variables), tiled.tiles).unpack()
    renamed = scaled(whole, source, np.ones((), np.float32))
    return replace(renamed, degraded=(*whole.degraded, "the correction by gauges failed"))


def scaled(whole: ProductMap, source: str, factor: np.ndarray) -> ProductMap:
    """A nowcast or a frame of the product `source`, with its rain multiplied by the bias."""
    stem, fields, variables = "precipitation" + source.removeprefix("rain"), {}, {}
    for name, variable in whole.variables.items():
        values = whole.fields[name]
        if variable.units in ("mm", "mm/h"):
            values = _rounded(values * factor, values, _STEP * name.endswith("_error"))
            name = name.replace(stem, RATE)
            variable = replace(variable, long_name=f"{variable.long_name}, corrected for bias")
        fields[name], variables[name] = values, variable
    title = f"{whole.attributes.get('title', whole.product)}, corrected for bias by gauges"
    return replace(
        whole,
        product=whole.product.replace(source, PRODUCT, 1),
        fields=fields,
        variables=variables,
        attributes=whole.attributes | {"title": title, "corrected_product": whole.product},
    )
