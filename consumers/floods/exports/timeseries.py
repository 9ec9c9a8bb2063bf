"""CF netCDF with `featureType = timeSeries`, stamped at each period's end."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from consumers.floods.exports.series import SiteSeries
from consumers.maps import cf, hdf5
from streamer.clock import EPOCH


def write(path: Path, series: SiteSeries) -> None:
    described = {
        "Conventions": cf.CONVENTIONS,
        "featureType": "timeSeries",
        "title": f"{series.name}, for each basin or site",
        "source": series.source,
        "history": "written by Amagumo",
    }
    hdf5.write_arrays(path, described, arrays(series))


def arrays(series: SiteSeries) -> dict[str, cf.Array]:
    axes = _stations(series) | _times(series)
    if series.members:
        numbers = np.arange(series.members, dtype=np.int32)
        named = {"standard_name": "realization", "long_name": "member", "units": "1"}
        axes["realization"] = cf.Array(("realization",), numbers, named)
    beside = "station_id station_name lat lon" + " forecast_reference_time" * bool(
        series.forecast_time
    )
    for name, variable in series.variables.items():
        values = series.values[name].swapaxes(-1, -2)
        attributes = cf.variable_attributes(variable, values.dtype) | {"coordinates": beside}
        del attributes["grid_mapping"]
        dimensions = ("realization", "station", "time")[-values.ndim :]
        axes[name] = cf.Array(dimensions, values, attributes | {"_FillValue": np.float32("nan")})
    return axes


def _stations(series: SiteSeries) -> dict[str, cf.Array]:
    sites = series.sites
    code = {"long_name": "code", "cf_role": "timeseries_id"}
    lat = {"standard_name": "latitude", "long_name": "of the centre", "units": "degrees_north"}
    lon = {"standard_name": "longitude", "long_name": "of the centre", "units": "degrees_east"}
    return {
        "station_id": cf.texts(sites.codes, ("station", "id_length"), code),
        "station_name": cf.texts(sites.names, ("station", "name_length"), {"long_name": "name"}),
        "lat": cf.Array(("station",), sites.lat, lat),
        "lon": cf.Array(("station",), sites.lon, lon),
        "basin_area": cf.Array(("station",), sites.area, {"long_name": "area", "units": "km2"}),
    }


def _times(series: SiteSeries) -> dict[str, cf.Array]:
    issued = series.forecast_time
    clock = cf.time_coordinates(issued or EPOCH, issued or EPOCH, forecast_steps=bool(issued))
    stamp = clock["time"].attributes | {"long_name": "end of the period"}
    edges = np.column_stack([series.starts, series.ends]).astype(np.float64)
    return clock | {
        "time": cf.Array(("time",), edges[:, 1], stamp),
        "time_bnds": replace(clock["time_bnds"], values=edges),
    }
