"""netCDF-4 files from arrays, made with h5py.

Unlike the netCDF library it may be used from several threads, and it takes chunks that are already
deflated, which ISA-L does several times faster than zlib. Describing the variables takes longer
than filling them, so files that differ only in values and global attributes share a skeleton.
"""

import io
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from isal import isal_zlib

from consumers.maps.cf import Array, Attributes
from streamer.atomic import replacing

_CHUNK_CELLS = 400  # a side; a point's series unpacks no more than this of each map
_OF_A_MAP = "time", "lat", "lon"
# How netCDF-4 marks a dimension that has no coordinate variable.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class _Attribute(NamedTuple):
    name: str
    dtype: str
    shape: tuple[int, ...]
    content: bytes

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.content, self.dtype).reshape(self.shape)


class _Variable(NamedTuple):
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: tuple[_Attribute, ...]


def write_arrays(path: Path, attributes: Attributes, arrays: Mapping[str, Array]) -> None:
    """Any netCDF-4 file. NaN is the fill value of maps, and of arrays that state it."""
    variables = tuple(_variable(name, array) for name, array in arrays.items())
    # In memory first: HDF5 can crash the process when a write fails, as on a full disk.
    image = io.BytesIO(_skeleton(variables))
    with h5py.File(image, "r+") as file:
        _describe(h5py.h5g.open(file.id, b"/"), _stored(attributes))
        for variable, array in zip(variables, arrays.values(), strict=True):
            dataset = h5py.h5d.open(file.id, variable.name.encode())
            values = np.asarray(array.values, variable.dtype, order="C")
            if variable.dimensions == _OF_A_MAP:
                _write_maps(dataset, values)
            else:
                dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, values)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def _variable(name: str, array: Array) -> _Variable:
    dtype, attributes = array.values.dtype, array.attributes
    if array.dimensions == _OF_A_MAP:
        dtype = dtype.newbyteorder("=")
        if dtype.kind == "f":
            attributes = {"_FillValue": dtype.type(np.nan), **attributes}
    return _Variable(name, array.dimensions, array.values.shape, dtype, _stored(attributes))


def _stored(attributes: Attributes) -> tuple[_Attribute, ...]:
    # Fixed-length bytes are netCDF's plain text, which every tool reads.
    arrays = {
        name: np.array(value.encode()) if isinstance(value, str) else np.atleast_1d(value)
        for name, value in attributes.items()
    }
    if odd := [name for name, array in arrays.items() if array.dtype.hasobject]:
        raise TypeError(f"the attribute {odd[0]} is neither text nor numbers")
    return tuple(_Attribute(n, a.dtype.str, a.shape, a.tobytes()) for n, a in arrays.items())


@lru_cache(maxsize=64)
def _skeleton(variables: tuple[_Variable, ...]) -> bytes:
    """A file with these variables, and no values."""
    sizes = {d: size for v in variables for d, size in zip(v.dimensions, v.shape, strict=True)}
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        datasets = {variable.name: _declare(file, variable) for variable in variables}
        for name, size in sizes.items():
            if name not in datasets:
                datasets[name] = file.create_dataset(name, (size,), "f4", track_order=True)
                datasets[name].make_scale(f"{_BARE_DIMENSION}{size:10}")
        for name, dimensions, *_, attributes in variables:
            _describe(datasets[name].id, attributes)
            for axis, dimension in enumerate(dimensions):
                if dimension != name:
                    datasets[name].dims[axis].attach_scale(datasets[dimension])
    return image.getvalue()


def _declare(file: h5py.File, variable: _Variable) -> h5py.Dataset:
    name, dimensions, shape, dtype, attributes = variable
    fill = next((each.values[0] for each in attributes if each.name == "_FillValue"), None)
    packed = {}
    if fill is not None or dimensions == _OF_A_MAP:
        chunks = (1, *_chunk(shape)) if dimensions == _OF_A_MAP else True
        packed = {"chunks": chunks, "fillvalue": fill, "compression": 1, "shuffle": True}
    dataset = file.create_dataset(name, shape, dtype, track_order=True, **packed)
    if dimensions == (name,):
        dataset.make_scale(name)
    return dataset


def _describe(target: h5py.h5g.GroupID, attributes: tuple[_Attribute, ...]) -> None:
    for attribute in attributes:
        values = attribute.values
        kind, space = h5py.h5t.py_create(values.dtype), h5py.h5s.create_simple(values.shape)
        h5py.h5a.create(target, attribute.name.encode(), kind, space).write(values, mtype=kind)


def _chunk(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-(-size // -(-size // _CHUNK_CELLS)) for size in shape[1:])


def _write_maps(dataset: h5py.h5d.DatasetID, values: np.ndarray) -> None:
    height, width = _chunk(values.shape)
    planes = np.empty((values.itemsize, height, width), np.uint8)  # HDF5's shuffle
    in_bytes = values.view(np.uint8).reshape(*values.shape, -1)
    for step, row, column in product(*map(range, (0, 0, 0), values.shape, (1, height, width))):
        part = in_bytes[step, row : row + height, column : column + width]
        if part.shape[:2] != (height, width):
            planes.fill(0)
        planes[:, : part.shape[0], : part.shape[1]] = part.transpose(2, 0, 1)
        dataset.write_direct_chunk((step, row, column), isal_zlib.compress(planes.data, 1))
