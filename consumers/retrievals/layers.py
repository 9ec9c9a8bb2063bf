"""Columns of air in layers, and what an infrared band sees through them.

Arrays are float32 [level or layer, place], from the ground up. Radiance is in Wien's approximation,
without its constant factor.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from consumers.retrievals.channels import SECOND_RADIATION_CONSTANT, reflectivity
from consumers.retrievals.surroundings import Surroundings
from streamer.bus.messages.analyses import LEVELS
from streamer.earth import air
from streamer.earth.air import Array

# Each level's share of the pressure between the top and the ground.
SIGMA = np.array([100, 95, 88, 81, 72, 64, 55, 47, 39, 31, 24, 18, 13, 8, 4, 0], np.float32) / 100
MIDDLE = (SIGMA[1:] + SIGMA[:-1]) / 2
_TOP = 65.0  # hPa
_LOWEST_VIEW = 0.15  # cosine of the satellite zenith; past it a flat atmosphere is too thick
_ABOVE = np.triu(np.ones((SIGMA.size, MIDDLE.size), np.float32))  # sums the layers over a level
_STRATOSPHERE = 0.002  # mm above the top level
_LOG_LEVELS = -np.log(LEVELS)


class Absorption(NamedTuple):
    """The optical depth from a level to space is (lines U)^curve + continuum C + dry D^dry_curve.

    Along the path, U sums the mm of water times (p / 1000 hPa)^broadening e^(warming (T - 270 K)),
    C sums them times the vapour pressure in hPa and e^(1800 K (1/T - 1/296 K)), and D is the air
    mass times (p / 1000 hPa)².
    """

    lines: float
    curve: float
    broadening: float
    warming: float
    continuum: float
    dry: float
    dry_curve: float


# By wavelength in µm. Fitted to LOWTRAN 7 with 415 ppm of carbon dioxide, on its six model
# atmospheres with varied humidity, at 0-70°: to 0.1 K, and 0.35 K at 13.3 µm. The rows at 3.92,
# 6.25, 8.7 and 13.4 µm are for SEVIRI's wider bands, by Meteosat-10's spectral responses: to 0.5 K
# in a clear sky. Carbon dioxide makes its 3.9 µm band 4 K colder than the others'.
_BANDS = {
    3.89: Absorption(0.0017, 0.770, 0.51, 0.0066, 0.09e-4, 0.1132, 0.72),
    3.92: Absorption(0.0017, 0.770, 0.51, 0.0066, 0.09e-4, 0.3267, 0.555),
    6.17: Absorption(22.7, 0.552, 0.96, 0.0057, 0.0, 0.3152, 1.00),
    6.24: Absorption(24.5, 0.549, 0.97, 0.0055, 0.0, 0.3211, 1.00),
    6.25: Absorption(22.5, 0.549, 0.97, 0.0055, 0.0, 0.4874, 1.64),
    6.93: Absorption(7.71, 0.590, 0.99, 0.0058, 100e-4, 0.0750, 0.69),
    7.34: Absorption(1.22, 0.626, 0.91, 0.0059, 21.43e-4, 0.3139, 0.56),
    8.44: Absorption(0.00676, 0.663, 0.73, 0.0093, 4.06e-4, 0.0862, 0.56),
    8.59: Absorption(0.00562, 0.750, 0.65, 0.0065, 3.71e-4, 0.1000, 0.53),
    8.70: Absorption(0.00367, 0.755, 0.65, 0.0065, 3.71e-4, 0.1056, 0.61),
    10.33: Absorption(0.00289, 0.874, 0.58, 0.0054, 5.25e-4, 0.0543, 0.50),
    10.41: Absorption(0.00234, 0.813, 0.57, 0.0084, 5.52e-4, 0.0448, 0.54),
    10.80: Absorption(0.0018, 0.756, 0.51, 0.0108, 6.68e-4, 0.0239, 0.56),
    11.20: Absorption(0.00203, 0.777, 0.38, 0.0099, 8.03e-4, 0.0150, 0.39),
    12.00: Absorption(0.00246, 0.669, 0.64, 0.0116, 11.10e-4, 0.0263, 0.49),
    12.27: Absorption(0.00332, 0.651, 0.65, 0.0125, 12.26e-4, 0.0583, 0.52),
    12.38: Absorption(0.00377, 0.660, 0.62, 0.0126, 12.58e-4, 0.0735, 0.52),
    13.27: Absorption(0.0136, 0.853, 0.30, 0.0120, 12.70e-4, 0.8192, 0.51),
    13.40: Absorption(0.00968, 0.852, 0.30, 0.0120, 12.70e-4, 0.8600, 0.48),
}


@cache
def absorption(wavelength: float) -> Absorption:
    return _BANDS[min(_BANDS, key=lambda known: abs(known - wavelength))]


def radiance(wavelength: float, temperature: Array) -> Array:
    return np.exp(-SECOND_RADIATION_CONSTANT / wavelength / temperature)


def brightness(wavelength: float, emitted: Array) -> Array:
    return -SECOND_RADIATION_CONSTANT / wavelength / np.log(emitted)


def radiance_slope(wavelength: float, temperature: Array, emitted: Array) -> Array:
    """For each kelvin."""
    return emitted * (SECOND_RADIATION_CONSTANT / wavelength) / temperature**2


def middles(levels: Array) -> Array:
    return np.asarray((levels[1:] + levels[:-1]) / 2)


@dataclass(frozen=True)
class Column:
    pressure: Array  # hPa [level]
    height: Array  # m [level]
    temperature: Array  # K [level]
    water: Array  # mm [layer]
    skin: Array  # K
    land: Array  # the share of the surface
    cos_view: Array

    @staticmethod
    def of(places: Surroundings, land: Array) -> Column:
        """With Manabe and Wetherald's relative humidity, whatever the places' own water."""
        ground = air.standard_pressure(places.ground - places.height[0] + 111)  # m at 1000 hPa
        pressure = (_TOP + SIGMA[:, None] * (ground - _TOP)).astype(np.float32)
        rising = -np.log(pressure)
        below = np.searchsorted(_LOG_LEVELS[1:-1], rising)
        part = ((rising - _LOG_LEVELS[below]) / np.diff(_LOG_LEVELS)[below]).astype(np.float32)
        index = below * land.size + np.arange(land.size)

        def on_levels(values: Array) -> Array:
            low, high = values.take(index), values.take(index + land.size)
            return np.asarray(low + part * (high - low), np.float32)

        temperature = on_levels(places.temperature)
        temperature[0] = (temperature[0] + places.air_temperature) / 2
        humidity = np.maximum(0.77 * (middles(pressure) / pressure[0] - 0.02) / 0.98, 0.2)
        saturation = air.vapour_pressure(middles(temperature))
        # The stratosphere is warm but dry.
        saturation[-5:] = np.minimum.accumulate(saturation[-5:])
        vapour = humidity * saturation
        mass = -np.diff(pressure, axis=0) * (100 / air.GRAVITY)
        water = air.specific_humidity(vapour, middles(pressure)) * mass
        skin = places.skin[0] + land * (places.skin[1] - places.skin[0])
        rest = water, skin, land, np.maximum(places.cos_view, _LOWEST_VIEW)
        rest32 = (np.asarray(values, np.float32) for values in rest)
        return Column(pressure, on_levels(places.height), temperature, *rest32)

    def take(self, index: Array) -> Column:
        return Column(*(getattr(self, field.name).take(index, -1) for field in fields(self)))

    @cached_property
    def _air(self) -> tuple[Array, Array, Array, Array, Array]:
        """What the bands share: the layers' temperature, log pressure, slant water and C; log D."""
        temperature, pressure = middles(self.temperature), middles(self.pressure)
        vapour = self.water * pressure / -np.diff(self.pressure, axis=0) * (air.GRAVITY / 62.2)
        slant = self.water / self.cos_view
        paired = slant * vapour * np.exp(1800 / temperature - 1800 / 296)
        mass = np.log((self.pressure / 1000) ** 2 / self.cos_view)
        return temperature, np.log(pressure / 1000), slant, paired, mass

    def through(self, wavelength: float, strength: float = 1.0) -> Sightline:
        """`strength` multiplies the optical depth of the lines and of dry air."""
        band = absorption(wavelength)
        temperature, log_pressure, slant, paired, log_mass = self._air
        scaled = slant * np.exp(band.broadening * log_pressure + band.warming * (temperature - 270))
        amount = _ABOVE @ scaled + _STRATOSPHERE * 0.03**band.broadening
        lines = strength * np.exp(band.curve * np.log(band.lines * amount))
        dry, paired = (
            strength * band.dry * np.exp(band.dry_curve * log_mass),
            band.continuum * paired,
        )
        passed = np.exp(-(lines + dry + _ABOVE @ paired))
        emitted = radiance(wavelength, temperature)
        sky = _ABOVE @ (emitted * np.diff(passed, axis=0)) + emitted[-1] * (1 - passed[-1])
        growth = band.curve * lines / amount
        return Sightline(self, wavelength, passed, emitted, sky, scaled, growth, paired)


@dataclass(frozen=True)
class Sightline:
    """One band's way up through a column."""

    column: Column
    wavelength: float  # µm
    passed: Array  # [level]: the share that reaches space
    emitted: Array  # [layer]: a black body's radiance
    sky: Array  # [level]: what the air above sends to space
    scaled: Array  # [layer]: its part of U
    growth: Array  # [level]: of the lines' depth with U
    paired: Array  # [layer]: the continuum's depth

    @cached_property
    def reflects(self) -> Array:
        of_water, of_land = (
            reflectivity(self.wavelength, np.array(kind), self.column.cos_view) for kind in (0, 1)
        )
        return np.asarray(of_water + self.column.land * (of_land - of_water), np.float32)

    @cached_property
    def ground(self) -> Array:
        """The radiance that leaves the surface. The sky is taken to shine down as it shines up."""
        own = radiance(self.wavelength, self.column.skin)
        return np.asarray(own + self.reflects * (self.sky[0] - own))

    @cached_property
    def clear(self) -> Array:
        """The radiance of the clear sky."""
        return np.asarray(self.passed[0] * self.ground + self.sky[0])

    @cached_property
    def seen(self) -> Array:
        """Its brightness temperature, in K."""
        return brightness(self.wavelength, self.clear)

    def overcast(self, temperature: Array) -> Array:
        """The radiance of a black cloud at each level."""
        return np.asarray(self.passed * radiance(self.wavelength, temperature) + self.sky)

    def jacobians(self) -> tuple[Array, Array, Array]:
        """How `seen` changes with each layer's log water and temperature, and with the skin."""
        wavelength, column = self.wavelength, self.column
        kelvin = 1 / radiance_slope(wavelength, self.seen, self.clear)
        mirrored = 1 + self.passed[0] * self.reflects  # the sky is seen in the ground too
        by_depth = self.passed[:-1] * np.diff(
            self.emitted * mirrored, axis=0, prepend=self.ground[None]
        )
        under = _ABOVE[:-1].T
        by_water = self.scaled * (under @ (by_depth * self.growth[:-1]))
        by_water += 2 * self.paired * (under @ by_depth)
        by_air = radiance_slope(wavelength, middles(column.temperature), self.emitted)
        by_air *= np.diff(self.passed, axis=0) * mirrored
        by_skin = radiance_slope(wavelength, column.skin, radiance(wavelength, column.skin))
        by_skin *= self.passed[0] * (1 - self.reflects)
        return by_water * kelvin, by_air * kelvin, by_skin * kelvin
