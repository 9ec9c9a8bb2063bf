"""A map as a CF netCDF-4 file, the archive's own format."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from consumers.maps import cf, hdf5
from consumers.maps.product import ProductMap
from consumers.maps.regrid import resample
from streamer.earth.grid import Grid
from streamer.errors import InputError

_HDF5_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_FillValue"}


def write(path: Path, whole: ProductMap) -> None:
    hdf5.write_arrays(path, cf.global_attributes(whole), cf.coordinates(whole) | cf.fields(whole))


def read(path: Path, names: Collection[str] | None = None, grid: Grid | None = None) -> ProductMap:
    """The map in one of our own files, with the values of all its fields or of those named.

    With a `grid` of the file's step, only those cells are read (NaN or 0 beyond the map).
    """
    with _opened(path) as file:
        attributes = _attributes(file)
        stored = {name: dataset for name, dataset in file.items() if dataset.ndim == 3}
        part = slice(None) if "forecast_reference_time" in file else 0
        wanted = [name for name in stored if names is None or name in names]
        (south, north), (west, _) = file["lat_bnds"][0], file["lon_bnds"][0]
        step = 360 / round(360 / (north - south))
        rows, columns = len(file["lat"]), len(file["lon"])
        own = Grid(step, round(south / step), round(west / step), rows, columns)
        degraded = attributes.pop("degraded")
        del attributes["history"], attributes["Conventions"], attributes[cf.FORMAT_ATTRIBUTE]
        return ProductMap(
            product=attributes.pop("product"),
            start=datetime.fromisoformat(attributes.pop("time_coverage_start")),
            end=datetime.fromisoformat(attributes.pop("time_coverage_end")),
            issued=datetime.fromisoformat(attributes.pop("date_issued")),
            revision=attributes.pop("revision"),
            region=attributes.pop("region", ""),
            degraded=() if degraded == "none" else tuple(degraded.split("; ")),
            attributes=attributes,
            grid=grid or own,
            fields={name: resample(stored[name], own, grid or own)[part] for name in wanted},
            variables={name: cf.variable_from(_attributes(stored[name])) for name in stored},
        )


def is_ours(path: Path) -> bool:
    if not os.access(path, os.R_OK):  # far quicker than a failure to open it
        return False
    try:
        with h5py.File(path, "r", locking=False) as file:
            return cf.FORMAT_ATTRIBUTE in file.attrs and "lat_bnds" in file
    except OSError:
        return False


def stored_revision(path: Path) -> int | None:
    """The revision in a file; None if there is no file, or none that could be read."""
    if not is_ours(path):
        return None
    with _opened(path) as file:
        return int(np.ravel(file.attrs["revision"])[0])


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = np.ravel(file.attrs[cf.FORMAT_ATTRIBUTE])[0]
            if version != cf.FORMAT_VERSION:
                raise InputError(
                    path,
                    f"it has format version {version}, and this release knows version "
                    f"{cf.FORMAT_VERSION}. Upgrade Amagumo.",
                )
            yield file
    except (OSError, KeyError) as error:
        raise InputError(path, f"it is not a whole Amagumo product file ({error}).") from error


def _attributes(source: h5py.HLObject) -> cf.Attributes:
    found: cf.Attributes = {}
    for name in source.attrs:
        if name not in _HDF5_ATTRIBUTES and not name.startswith(("_NC", "_Netcdf4")):
            value = np.asarray(source.attrs[name])
            plain = value.item() if value.size == 1 else value
            found[name] = plain.decode(errors="replace") if isinstance(plain, bytes) else plain
    return found
