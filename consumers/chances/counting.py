"""The share of a forecast's members that pass rates and totals."""

from collections.abc import Sequence

import numpy as np

from consumers.ensemble.forecast import Cells, Forecast
from consumers.kernels.threads import Field, kernel


def shares_passing(
    forecast: Forecast, rates: Sequence[float], totals: Sequence[float], chosen: Cells | None = None
) -> Field:
    """(rate and then total, hour, cell); NaN where the nowcast is. Totals run from its start."""
    wanted = slice(None) if chosen is None else chosen
    limits, wet = np.array([*rates, *totals], np.float32), forecast.wet[wanted]
    shares, cells = np.zeros((len(limits), forecast.hours, len(wet)), "f4"), np.flatnonzero(wet)

    def count(part: slice, members: Field) -> None:
        _count(members, limits, len(rates), cells[part], shares)

    for _ in forecast.in_chunks(cells if chosen is None else chosen[cells], count):
        pass
    shares[..., forecast.unknown[wanted]] = np.nan
    return shares


@kernel
def _count(members: Field, limits: Field, rates: int, cells: np.ndarray, shares: Field) -> None:
    hours, size, count = members.shape
    totals, passed = np.zeros((size, count), np.float32), np.empty(count, np.float32)
    for hour in range(hours):
        for member in range(size):
            for x in range(count):
                totals[member, x] += members[hour, member, x]
        for index, limit in enumerate(limits):
            passed[:] = 0
            for member in range(size):
                values = members[hour, member] if index < rates else totals[member]
                for x in range(count):
                    passed[x] += np.float32(values[x] >= limit)
            for x in range(count):
                shares[index, hour, cells[x]] = passed[x] / np.float64(size)
