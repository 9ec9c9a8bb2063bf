"""About how much each feed downloads in a day.

The sizes are round figures from users' reports and the files' pixels, and were not measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from streamer.clock import DAY, HOUR, MINUTE
from streamer.earth.grid import Bounds
from streamer.imagers import ABI, AHI, Imager
from streamer.sources import atms
from streamer.sources.catalogue import pps_sensors, wis2_sounders
from streamer.sources.coverage import feeds_for
from streamer.sources.daylight import BandChoice
from streamer.sources.disks import DISKS
from streamer.sources.eumetsat import COLLECTIONS
from streamer.sources.feed import slots
from streamer.sources.settings import SourcesSettings

# MB of a whole disk: of an infrared band, and of those with more pixels.
_BAND_MB = {
    AHI.name: (23, {1: 55, 2: 55, 3: 220, 4: 55}),
    ABI.name: (28, {1: 90, 2: 430, 3: 90, 5: 90}),
}
_PRODUCT_MB = {"meteosat": 271, "meteosat_iodc": 271, "mtg": 900}
_DAILY_MB = {"gmgsi": 24 * 7.3, "oisst": 1.5}
_ATMS_DAILY_MB, _BUFR_DAILY_MB, _PPS_DAILY_MB, _SYNOP_DAILY_MB = 1500, 150, 700, 10  # of each
_GFS_STEP_MB = 1.5  # the needed fields at 1°
_EQUINOX = datetime(2025, 3, 20, tzinfo=UTC)


@dataclass(frozen=True)
class Volume:
    feed: str
    what: str
    megabytes: float  # a day


def amount(megabytes: float) -> str:
    rounded = float(f"{megabytes:.2g}")
    return f"{rounded / 1000:g} GB" if rounded >= 1000 else f"{rounded:g} MB"


def volumes(settings: SourcesSettings, region: Bounds | None, margin: float = 0) -> list[Volume]:
    names = feeds_for(settings, region)
    region = region.widened(margin) if region and settings.crop else None
    return [Volume(n, *_daily(n, settings, names, region)) for n in names if n != "incoming"]


def _daily(
    name: str, settings: SourcesSettings, names: Sequence[str], region: Bounds | None
) -> tuple[str, float]:
    match name:
        case "himawari":
            return _bands(name, AHI, settings.himawari.bands, region)
        case "goes_east" | "goes_west":
            return _bands(name, ABI, settings.goes.bands, region)
        case "meteosat" | "meteosat_iodc" | "mtg":
            disk, needed = DISKS[name], DISKS[name].needed(region)
            # SEVIRI's file is not compressed, so space costs as much as the Earth.
            share = sum(map(disk.share, needed)) if name == "mtg" else len(needed) / disk.segments
            return _part(name, region), share * _PRODUCT_MB[name] * (
                DAY / COLLECTIONS[name].cadence
            )
        case "atms":
            taken = [atms.is_needed(t, region) for t in slots(_EQUINOX, _EQUINOX + DAY, 7 * MINUTE)]
            share, satellites = sum(taken) / len(taken), dict.fromkeys(settings.atms.satellites)
            what = f"{share:.0%} of the granules of {', '.join(satellites)}"
            return what, share * len(satellites) * _ATMS_DAILY_MB
        case "wis2":
            sounders = [each.partition("/")[2] for each in wis2_sounders(settings, names)]
            return ", ".join(sounders), len(sounders) * _BUFR_DAILY_MB
        case "pps":
            sensors = pps_sensors(settings, names)
            return ", ".join(sensors), len(sensors) * _PPS_DAILY_MB
        case "synop":
            centres = settings.wis2.synop_centres
            return ", ".join(centres), len(centres) * _SYNOP_DAILY_MB
        case "gfs":
            degrees = float(settings.gfs.resolution.replace("p", ".")) or 1
            return "the weather", 4 * len(settings.gfs.forecast_hours) * _GFS_STEP_MB / degrees**2
    what = "the hourly infrared mosaic" if name == "gmgsi" else "sea temperature"
    return what, _DAILY_MB[name]


def _part(name: str, region: Bounds | None) -> str:
    disk = DISKS[name]
    if not (needed := disk.needed(region)):
        return "it cannot see the region"
    if len(needed) == disk.segments:
        return "whole disks"
    which = f"segments {needed[0]} to {needed[-1]}" if needed[1:] else f"segment {needed[0]}"
    return f"{which} of {disk.segments}"


def _bands(
    name: str, imager: Imager, bands: Sequence[int], region: Bounds | None
) -> tuple[str, float]:
    disk, (usual, larger) = DISKS[name], _BAND_MB[imager.name]
    choice, needed = BandChoice(imager, bands, disk, region), disk.needed(region)
    sizes = dict.fromkeys(sorted(bands), 0.0)
    for slot in slots(_EQUINOX, _EQUINOX + DAY, HOUR):
        choice.note(slot, bands)
        for band in sizes:
            wanted = (each for each in needed if choice.wants(band, slot, each, disk.segments))
            sizes[band] += sum(map(disk.share, wanted)) * larger.get(band, usual)
    fetched = ", ".join(str(band) for band, size in sizes.items() if size)
    what = _part(name, region) + f", bands {fetched}" * bool(fetched)
    return what, sum(sizes.values()) * (HOUR / imager.cadence)
