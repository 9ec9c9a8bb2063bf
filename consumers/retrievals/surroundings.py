"""What the retrievals need to know of some places, other than the imagery."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime

import numpy as np

from consumers.retrievals import channels
from consumers.weather import climatology
from consumers.weather.store import Air
from streamer.earth import sun, terrain
from streamer.earth.air import Array
from streamer.earth.projection import satellite_zenith

WATER, LAND, COAST = range(3)  # kinds of surface; lakes are water
ON_LAND = np.array([[False], [True]])

# K: how far the true clear sky may lie from the first guess, with and without an analysis.
_SEA_ERROR, _LAND_ERROR = (1.2, 1.8), (3.0, 4.5)


@dataclass(frozen=True)
class Surroundings:
    """The last axis is the place. A first axis of two is for water and for land."""

    latitude: Array
    summer: Array  # 1 in the local summer, 0 in the local winter
    cos_view: Array  # of the satellite zenith
    cos_sun: Array  # of the solar zenith
    cos_phase: Array  # of the angle between the sun and the satellite
    ground: Array  # m
    relief: Array  # m, the range of the ground's height nearby
    on_land: Array  # or on a lake
    inland: Array  # any water nearby is lake, not sea
    skin: Array  # K [2]
    skin_error: Array  # K [2]
    front: Array  # K a degree: the usual slope of the sea's temperature
    snow: Array  # [2]: the share under ice, and under snow
    snow_known: Array
    air_temperature: Array  # K at 2 m
    water: Array  # mm
    water_analysed: Array
    usual_water: Array  # mm, for the place and season
    temperature_700: Array  # K
    temperature: Array  # K [level]
    height: Array  # m [level]
    climatology: Array  # no analysis gave the profile
    dew_point: Array  # K at 2 m; NaN where it is not known

    @staticmethod
    def of(
        air: Air,
        time: datetime,
        lat: Array,
        lon: Array,
        satellite_longitude: float | None,
        inland: Array | None = None,
    ) -> Surroundings:
        """With no satellite, as for a merged image, each place is seen from straight above."""
        cos_sun = sun.cos_zenith(time, lat, lon)
        cos_view, cos_phase = np.ones_like(lat), cos_sun
        if satellite_longitude is not None:
            cos_view, cos_phase = view(time, lat, lon, satellite_longitude)
        inland = air.land if inland is None else inland
        unsure = (~air.skin_analysed).astype(np.intp)
        land_error = np.take(_LAND_ERROR, unsure) + air.surface_height / 2000
        sea_error = np.where(inland, 1, air.sea_ice) * land_error + np.take(_SEA_ERROR, unsure)
        front = climatology.sea_front(lat, lon) * ~inland
        northern_winter = np.clip(2 * np.cos(climatology.year_angle(time)), -1, 1)
        return Surroundings(
            lat,
            (0.5 - 0.5 * northern_winter * np.clip(lat / 10, -1, 1)).astype(np.float32),
            cos_view,
            cos_sun,
            cos_phase,
            air.surface_height,
            terrain.relief(lat, lon),
            air.land,
            inland,
            np.stack([np.where(inland, air.daily_mean, air.sea_temperature), air.land_temperature]),
            np.stack([np.hypot(sea_error, front), land_error]).astype(np.float32),
            front,
            np.stack([air.sea_ice + air.snow * inland, air.snow]),
            air.snow_analysed,
            air.air_temperature,
            air.water_vapour,
            air.water_analysed,
            air.usual_water,
            air.temperature_700,
            np.ascontiguousarray(air.temperature.T),
            np.ascontiguousarray(air.height.T),
            air.climatology,
            air.air_temperature - air.dew_point_depression,
        )

    @staticmethod
    def joined(parts: Sequence[Surroundings]) -> Surroundings:
        names = (field.name for field in fields(Surroundings))
        return Surroundings(*(np.concatenate([getattr(p, n) for p in parts], -1) for n in names))

    def take(self, index: Array) -> Surroundings:
        return Surroundings(*(getattr(self, field.name).take(index, -1) for field in fields(self)))

    def temperature_at(self, height: Array) -> Array:
        """K at heights in metres."""
        return along_levels(height, self.height, self.temperature)

    def first_guess(self, wavelength: float) -> Array:
        """The brightness temperature of a clear sky, in K [2]."""
        air = self.temperature_at(self.ground + channels.EMITTING_HEIGHT)
        reflects = channels.reflectivity(wavelength, ON_LAND, self.cos_view)
        seen = channels.through_air(wavelength, self.skin, reflects, air, self.water, self.cos_view)
        return seen.astype(np.float32)


def view(time: sun.Time, lat: Array, lon: Array, satellite: float) -> tuple[Array, Array]:
    """The cosines of the satellite zenith, and of the angle between satellite and sun."""
    cos_view = np.cos(np.radians(satellite_zenith(lat, lon, satellite)))
    phi, turn = np.radians(lat), np.radians(lon - satellite)
    bearing = np.arctan2(-np.sin(turn), -np.sin(phi) * np.cos(turn))
    zenith, azimuth = map(np.radians, sun.position(time, lat, lon))
    across = np.sqrt(1 - cos_view**2) * np.sin(zenith) * np.cos(azimuth - bearing)
    return cos_view.astype(np.float32), (cos_view * np.cos(zenith) + across).astype(np.float32)


def along_levels(wanted: Array, rising: Array, values: Array) -> Array:
    """Linear interpolation along the first axis, carried on past its ends.

    The last axis is the place. Several values may be `wanted` at each.
    """
    rising, values = np.broadcast_arrays(rising, values)
    places = rising.shape[1]
    level = np.zeros(np.broadcast_shapes(np.shape(wanted), (places,)), np.uint8)
    for inner in rising[1:-1]:
        level += inner <= wanted
    under = level * np.intp(places) + np.arange(places)
    low, high, first, last = (
        flat[start:].take(under)
        for flat in (rising.ravel(), values.ravel())
        for start in (0, places)
    )
    return np.asarray(first + (last - first) * (wanted - low) / (high - low))
