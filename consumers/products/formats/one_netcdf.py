"""All the maps of a period in one netCDF file, written a map at a time."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from consumers.maps import cf
from consumers.products.datasets import series_axes
from consumers.products.series import Series
from streamer.atomic import replacing
from streamer.clock import timestamp

_CHUNK_CELLS = 400  # a side


def write(folder: Path, series: Series) -> Path:
    first, end = min(series.files), series.end(max(series.files))
    path = folder / f"{series.sample.product}.{first:%Y%m%d.%H%M}-{end:%Y%m%d.%H%M}.nc"
    axes, fields = series_axes(series), cf.series_fields(series.sample)
    span = {"time_coverage_start": timestamp(first), "time_coverage_end": timestamp(end)}
    with replacing(path) as scratch, netCDF4.Dataset(scratch, "w") as file:
        file.setncatts(
            cf.series_attributes(series.sample) | span | {"history": "joined by Amagumo"}
        )
        for name, array in axes.items():
            for dimension, size in zip(array.dimensions, array.values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == "time" else size)
            _create(file, name, array, None)[...] = array.values
        for name, array in fields.items():
            _create(file, name, array, np.nan if array.values.dtype.kind == "f" else None)
        for index, start in enumerate(series.files):
            whole = series.read(start)
            held = {name: each for name, each in whole.variables.items() if name in whole.fields}
            for name, array in cf.series_fields(replace(whole, variables=held)).items():
                if name in fields:  # older maps can differ in their fields and their steps
                    room = file[name].shape[1:]
                    part = tuple(map(slice, map(min, room, array.values.shape[1:])))
                    at: tuple[Any, ...] = slice(index, index + 1), *part
                    file[name][at] = array.values[(slice(None), *part)]
    return path


def _create(
    file: netCDF4.Dataset, name: str, array: cf.Array, fill: float | None
) -> netCDF4.Variable:
    is_map = array.dimensions[-2:] == ("lat", "lon")
    chunks = [
        min(len(file.dimensions[axis]), _CHUNK_CELLS) if axis in ("lat", "lon") else 1
        for axis in array.dimensions
    ]
    packing: dict[str, Any] = (
        {"compression": "zlib", "complevel": 1, "chunksizes": chunks} if is_map else {}
    )
    native = array.values.dtype.newbyteorder("=")  # netCDF4 warns of an explicit byte order
    variable = file.createVariable(name, native, array.dimensions, fill_value=fill, **packing)
    variable.setncatts(array.attributes)
    return variable
