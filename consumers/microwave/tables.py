"""Look-up tables of brightness temperature, filled by the forward model."""

import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from consumers.microwave.rain_types import type_map
from streamer.atomic import replacing
from streamer.errors import InputError, os_errors
from streamer.radiometers import Radiometer

VERSION = 1
SHIPPED = Path(__file__).parent / "data"
REBUILD = "amagumo fit microwave-tables --output microwave-tables"

SOUNDER_INCIDENCES = np.array([0.0, 25.0, 38.0, 48.0, 56.0, 61.0, 66.0])  # degrees
SEA_AIR = np.arange(260.0, 306.0, 5.0)  # K
LAND_AIR = np.arange(240.0, 321.0, 10.0)  # K
# Shares of the saturated column. Real ones pass 1 where warm air lies over a cool surface.
HUMIDITIES = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0, 1.3, 1.8])
CLOUD_WATERS = np.array([0.0, 0.1, 0.25, 0.5, 1.0, 2.0])  # kg/m²
WINDS = np.array([0.0, 6.0, 11.0, 16.0, 28.0])  # m/s
EMISSIVITIES = np.array([0.4, 1.1])  # temperature is linear in it; above 1 is a sunlit skin
FREEZING_LEVELS = np.array([0.0, 0.75, 1.5, 2.5, 3.5, 4.5, 5.5])  # km above the ground
RAINS = np.concatenate([[0.0], np.geomspace(0.04, 160.0, 25)])  # mm/h
UNEVENNESSES = np.array([0.0, 0.7, 1.1, 1.5])  # standard deviation of log rain in a footprint
_KELVIN_PER_COUNT = 0.02
_GRIDS = ("sea", "land", "rain")


@dataclass(frozen=True, eq=False)
class Tables:
    """Temperatures in K. Each has the incidence first (one for an imager) and the channel last."""

    radiometer: Radiometer
    sea: np.ndarray  # no rain, by SEA_AIR, HUMIDITIES, CLOUD_WATERS and WINDS
    land: np.ndarray  # no rain, by LAND_AIR, HUMIDITIES and EMISSIVITIES
    rain: np.ndarray  # even rain, by type, FREEZING_LEVELS and RAINS
    types: np.ndarray  # see `type_map`
    convective_shares: np.ndarray  # of each type
    origin: str

    @cached_property
    def rain_signal(self) -> np.ndarray:
        """What rain adds to the temperature of a clear sky, when it is spread log-normally in the
        footprint: by incidence, type, FREEZING_LEVELS, UNEVENNESSES, mean rain and channel.
        """
        signal = self.rain - self.rain[..., :1, :]
        mixing = np.stack([_mixing(unevenness) for unevenness in UNEVENNESSES])
        return np.einsum("umr,itfrc->itfumc", mixing, signal, optimize=True).astype("f4", order="C")

    def with_only(self, roles: Collection[str], sounder: bool) -> "Tables":
        """Those of a sensor with no other channels. An imager that is made a sounder keeps its
        own incidence, whatever a pixel's is said to be.
        """
        kept = [index for index, role in enumerate(self.radiometer.roles) if role in roles]
        radiometer = replace(
            self.radiometer,
            channels=tuple(self.radiometer.channels[index] for index in kept),
            incidence=None if sounder else self.radiometer.incidence,
        )
        angles = len(incidences(radiometer)) // len(self.sea)
        sea, land, rain = (
            np.ascontiguousarray(grid[..., kept].repeat(angles, 0))
            for grid in (self.sea, self.land, self.rain)
        )
        return replace(self, radiometer=radiometer, sea=sea, land=land, rain=rain)

    def attributes(self) -> dict[str, str]:
        return {"microwave_tables_origin": self.origin, "microwave_tables_rebuild": REBUILD}

    def save(self, folder: Path) -> Path:
        path = folder / f"{self.radiometer.name.lower()}.npz"
        arrays = {name: _pack(getattr(self, name)) for name in _GRIDS}
        arrays |= {"types": self.types, "convective_shares": self.convective_shares}
        arrays |= {"version": np.array(VERSION), "origin": np.array(self.origin)}
        with os_errors(path, "cannot be written"), replacing(path) as new, new.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
        return path


def incidences(radiometer: Radiometer) -> np.ndarray:
    return SOUNDER_INCIDENCES if radiometer.incidence is None else np.array([radiometer.incidence])


@cache
def load_tables(radiometer: Radiometer, folder: Path | None = None) -> Tables:
    """From `folder` if it has this sensor's, otherwise the shipped ones."""
    name = f"{radiometer.name.lower()}.npz"
    if folder is not None and not any(folder.glob("*.npz")):
        raise InputError(folder, f"there are no look-up tables in it. Make them: {REBUILD}")
    path = folder / name if folder and (folder / name).exists() else SHIPPED / name
    if not path.exists():
        command = f"amagumo fit microwave-tables --sensor {radiometer.name} --output DIR"
        cause = f"it has no look-up tables. Run `{command}`, and name DIR in microwave.tables."
        raise InputError(radiometer.name, cause)
    try:
        with np.load(path) as file:
            if file["version"] != VERSION:
                raise ValueError(f"its format version is {file['version']}, not {VERSION}")
            sea, land, rain = (_unpack(file[grid]) for grid in _GRIDS)
            types, shares, origin = file["types"], file["convective_shares"], str(file["origin"])
        _check(Tables(radiometer, sea, land, rain, types, shares, origin))
    except (OSError, EOFError, KeyError, IndexError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(path, f"these tables cannot be used ({error}). Run: {REBUILD}") from error
    return Tables(radiometer, sea, land, rain, types, shares, origin)


def _check(tables: Tables) -> None:
    axes = {
        "sea": (SEA_AIR, HUMIDITIES, CLOUD_WATERS, WINDS),
        "land": (LAND_AIR, HUMIDITIES, EMISSIVITIES),
        "rain": (tables.convective_shares, FREEZING_LEVELS, RAINS),
    }
    for name, inner in axes.items():
        shape = tuple(map(len, (incidences(tables.radiometer), *inner, tables.radiometer.channels)))
        if getattr(tables, name).shape != shape:
            raise ValueError(f"{name} has the shape {getattr(tables, name).shape}, not {shape}")
    known = np.isin(tables.types, np.arange(len(tables.convective_shares)))
    if tables.types.shape != type_map((), ()).shape or not known.all():
        raise ValueError("its map of precipitation types is damaged")


def _mixing(unevenness: float) -> np.ndarray:
    """For each mean in RAINS, the share of the footprint at each rate in RAINS."""
    normal = np.linspace(-4, 4, 81)
    weights = np.exp(-(normal**2) / 2)
    local = RAINS[:, None] * np.exp(unevenness * normal - unevenness**2 / 2)
    return np.stack(
        [np.interp(local, RAINS, one) @ weights / weights.sum() for one in np.eye(len(RAINS))], -1
    )


def _pack(kelvin: np.ndarray) -> np.ndarray:
    """Second differences of counts, channel by channel, which are small and so compress well."""
    counts = np.moveaxis(np.rint(kelvin / _KELVIN_PER_COUNT).astype("<i2"), -1, 0)
    for axis in (-1, -2):
        counts = np.diff(counts, axis=axis, prepend=np.int16(0))
    return np.ascontiguousarray(counts)


def _unpack(packed: np.ndarray) -> np.ndarray:
    kelvin = np.moveaxis(packed.cumsum(-1).cumsum(-2), 0, -1) * _KELVIN_PER_COUNT
    return np.ascontiguousarray(kelvin, np.float32)
