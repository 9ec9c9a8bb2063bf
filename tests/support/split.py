"""Compares the output of a split grid with that of the whole."""

from dataclasses import dataclass

import numpy as np

from consumers.maps import catalogue
from consumers.products.series import Series
from tests.support.basins import rain_rows


@dataclass(frozen=True)
class Compared:
    """One product's main field, as (period and step, row, column)."""

    whole: np.ndarray
    joined: np.ndarray

    @property
    def difference(self):
        return np.nan_to_num(self.joined - self.whole)

    def past(self, rounding):
        """The share of cells that differ by more than this, or by the last of ten binary digits."""
        return np.mean(np.abs(self.difference) > np.fmax(rounding, np.abs(self.whole) * 2**-10))


def maps_of(output, product, grid=None):
    series = Series.in_archive(output, product)
    return {start: series.read(start, grid=grid) for start in series.files}


def compared(whole, split, product):
    ones = maps_of(whole, product)
    joined = maps_of(split, product, next(iter(ones.values())).grid)
    assert joined.keys() == ones.keys(), product
    mains = ([next(iter(m.fields.values())) for m in maps.values()] for maps in (ones, joined))
    one, four = (np.reshape(each, (-1, *each[0].shape[-2:])) for each in mains)
    np.testing.assert_array_equal(np.isnan(four), np.isnan(one), product)
    return Compared(one, four)


def every_product(whole, split):
    assert catalogue.products(split) == catalogue.products(whole) != []
    return {product: compared(whole, split, product) for product in catalogue.products(whole)}


def step_across(values, axis, edge):
    """The RMS change from the cells before an edge to those after it."""
    return float(np.sqrt(np.nanmean(np.diff(values, axis=axis).take(edge - 1, axis) ** 2)))


def basin_rain(output):
    return {
        (row["time"], row["basin"]): float(row["rain_mm"] or "nan") for row in rain_rows(output)
    }
