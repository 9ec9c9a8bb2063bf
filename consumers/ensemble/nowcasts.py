"""Nowcasts as first issued, from their tiles to their members."""

import numpy as np

from consumers.ensemble.forecast import Cells, Forecast
from consumers.ensemble.table import Parameters
from consumers.kernels.threads import Field
from consumers.maps.assembler import TiledMap


def rates(nowcast: TiledMap) -> Field:
    """mm/h (hour, row, column), on the nowcast's `surroundings`."""
    return nowcast.field(next(iter(nowcast.header.variables)), nowcast.surroundings)


def own_cells(nowcast: TiledMap, cells: Cells) -> Cells:
    """Where cells of the nowcast's own grid lie in its `rates`."""
    own, wide = nowcast.header.grid, nowcast.surroundings
    row, column = np.divmod(cells, own.columns)
    row, column = row + own.row - wide.row, (column + own.column - wide.column) % own.around
    return np.asarray(row * wide.columns + column)


def forecast_of(nowcast: TiledMap, mean: Field, parameters: Parameters, members: int) -> Forecast:
    """Uses up `mean`, which is the nowcast's `rates`."""
    header, grid = nowcast.header, nowcast.surroundings
    name = f"{next(iter(header.variables))}_error"
    error = nowcast.field(name, grid)[: len(mean)] if name in header.variables else None
    return Forecast(mean, error, grid, header.start, parameters, members)
