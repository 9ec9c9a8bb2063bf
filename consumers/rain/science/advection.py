"""Moves rain along the motion vectors (Okamoto, section 4 ④), by a semi-Lagrangian scheme."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, kernel, over_rows
from consumers.rain.science.blocks import NODE
from consumers.rain.science.scales import Mesh, coarse_line, column_shares, spread_line

Index = NDArray[np.uint32]


class _Departure(NamedTuple):
    """Where each cell of a row comes from: two cells to the south, and shares of a cell."""

    west_cell: Index
    east_cell: Index
    north: Field
    east: Field


def advect(fields: Field, velocity: Field, hours: float, mesh: Mesh) -> Field:
    """Move fields of cells, or of blocks, along `velocity` for a time."""
    if fields.shape[-2:] == mesh.shape:
        return displace(fields, velocity * np.float32(hours), mesh.node_spacing, mesh.periodic)
    return displace(fields, velocity * np.float32(hours / mesh.factor), NODE, mesh.periodic)


def displace(fields: Field, shift: Field, spacing: int, periodic: bool) -> Field:
    """Move `fields` [field, row, column], or a single field, by `shift`: each cell looks upstream.

    `shift` is [north or east, node row, node column] in cells, with a node at the centre of each
    block of `spacing` cells. What enters across an edge repeats the edge.
    """
    stack = np.ascontiguousarray(fields).reshape(-1, *fields.shape[-2:])
    out = buffers.empty(stack.shape)
    shift = np.ascontiguousarray(shift, np.float32)
    over_rows(_advect, stack.shape[1], stack.size, stack, shift, spacing, periodic, out)
    return out.reshape(fields.shape)


@kernel
def _advect(
    first: int, last: int, fields: Field, shift: Field, spacing: int, periodic: bool, out: Field
) -> None:
    count, rows, columns = fields.shape
    share = column_shares(columns, spacing)
    line = np.empty(shift.shape[2] + 2, np.float32)
    north, east = np.empty(columns, np.float32), np.empty(columns, np.float32)
    west_cell, east_cell = np.empty(columns, np.uint32), np.empty(columns, np.uint32)
    departure, ends = _Departure(west_cell, east_cell, north, east), np.empty(columns, np.uint32)
    flat, above = fields.reshape(count, rows * columns), columns if rows > 1 else 0
    for row in range(first, last):
        coarse_line(shift[0], spacing, row, periodic, line)
        spread_line(line, share, spacing, north)
        coarse_line(shift[1], spacing, row, periodic, line)
        spread_line(line, share, spacing, east)
        _upstream(row, rows, periodic, departure)
        # Motion is smooth, so long runs of cells read consecutive sources, which vectorises.
        runs = 0
        for x in range(1, columns):
            ends[runs] = x
            runs += (west_cell[x] != west_cell[x - 1] + 1) | (east_cell[x] != east_cell[x - 1] + 1)
        ends[runs] = columns
        for k in range(count):
            _sample(flat[k], above, ends[: runs + 1], departure, out[k, row])


@kernel
def _upstream(row: int, rows: int, periodic: bool, departure: _Departure) -> None:
    """Find the two southern source cells, and turn the shifts into shares of a cell."""
    west_cell, east_cell, north, east = departure
    zero, one, width = np.float32(0), np.float32(1), np.float32(len(east))
    top, last_south = np.float32(rows - 1), np.float32(max(rows - 2, 0))
    for x in range(len(east)):
        y = min(max(np.float32(row) - north[x], zero), top)
        south = min(np.floor(y), last_south)
        north[x] = y - south
        whole = np.floor(-east[x])
        east[x] = -east[x] - whole
        west = np.float32(np.int32(x)) + whole
        if periodic:
            west -= width * np.floor((west + np.float32(0.5)) / width)
        beside = zero if periodic and west + one >= width else west + one
        start = np.int32(south) * np.int32(width)
        west_cell[x] = start + np.int32(min(max(west, zero), width - one))
        east_cell[x] = start + np.int32(min(max(beside, zero), width - one))


@kernel
def _sample(field: Field, above: int, ends: Index, departure: _Departure, out: Field) -> None:
    west, east, north_share, east_share = departure
    start, up = np.uint64(0), np.uint64(above)
    for end in ends:
        left, right = np.uint64(west[start]), np.uint64(east[start])
        for k in range(np.uint64(end) - start):
            x = start + k
            low = field[left + k] + east_share[x] * (field[right + k] - field[left + k])
            high = field[left + up + k]
            high += east_share[x] * (field[right + up + k] - high)
            out[x] = low + north_share[x] * (high - low)
        start = np.uint64(end)
