"""basins/members: the outlook of each hour with its members, as a CF netCDF file of time series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from consumers.maps import cf, hdf5
from streamer.bus.messages.floods import DURATIONS, SEVERITIES
from streamer.bus.messages.outlooks import HOURS_AHEAD, HOURS_BEHIND, QUANTILES, BasinOutlook
from streamer.clock import HOUR, timestamp
from streamer.errors import InputError

FORMAT_VERSION, FORMAT_ATTRIBUTE = 1, "amagumo_members_version"
_NAME = "members.%Y%m%d.%H%M.nc4"  # not .nc, which programs search the output for, expecting maps
_DEPTH = {
    "units": "mm",
    "standard_name": "lwe_thickness_of_precipitation_amount",
    "cell_methods": "area: mean time: sum",
}
# Each array of the message: its dimensions before "basin", and its description.
_ARRAYS: dict[str, tuple[tuple[str, ...], cf.Attributes]] = {
    "members": (("member", "time"), {"long_name": "each member's rain", **_DEPTH}),
    "quantiles": (("quantile", "time"), {"long_name": "quantiles of the members", **_DEPTH}),
    "nowcast": (("time",), {"long_name": "the nowcast's rain", **_DEPTH}),
    "totals_error": (
        ("duration",),
        {"long_name": "standard error of the running total at the reference time", "units": "mm"},
    ),
    "chances": (
        ("hours_ahead", "severity"),
        {"long_name": "chance that a running total reaches its threshold by then", "units": "1"},
    ),
}


def path_of(output: Path, time: datetime) -> Path:
    time = time.astimezone(UTC)
    return _folder(output) / f"{time:%Y/%m/%d}" / time.strftime(_NAME)


def issue_times(output: Path) -> list[datetime]:
    """The times that have an outlook, oldest first."""
    times = []
    for path in _folder(output).glob("*/*/*/members.*.nc4"):
        with suppress(ValueError):  # a user's copy
            times.append(datetime.strptime(path.name, _NAME).replace(tzinfo=UTC))
    return sorted(times)


def read_outlook(output: Path, time: datetime) -> BasinOutlook:
    """All the basins as one block. Raises InputError."""
    path = path_of(output, time)
    if not path.exists():
        raise InputError(path, f"there is no outlook for {timestamp(time)}.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := np.ravel(file.attrs[FORMAT_ATTRIBUTE])[0]) != FORMAT_VERSION:
                raise InputError(path, f"its format, {version}, is a later one. Upgrade Amagumo.")
            arrays = {name: file[name][:] for name in _ARRAYS}
            names = tuple(row.tobytes().rstrip(b"\0").decode() for row in file["basin_name"][:])
            issued = datetime.fromisoformat(file.attrs["date_issued"].decode())
    except (OSError, KeyError) as error:
        raise InputError(path, f"it is not a whole file of members ({error}).") from error
    arrays["nowcast"] = arrays["nowcast"][HOURS_BEHIND:]
    return BasinOutlook(time, issued, 0, 1, names, **arrays)


def joined(blocks: Sequence[BasinOutlook]) -> BasinOutlook:
    """Members that some lack, after a change of the settings, are NaN."""
    most = max(len(block.members) for block in blocks)

    def filled(block: BasinOutlook) -> BasinOutlook:
        lacking = (0, most - len(block.members)), (0, 0), (0, 0)
        return replace(block, members=np.pad(block.members, lacking, constant_values=np.nan))

    blocks = list(map(filled, blocks))
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(b, name) for b in blocks], -1) for name in _ARRAYS
    }
    names = tuple(name for block in blocks for name in block.names)
    return replace(blocks[-1], block=0, blocks=1, names=names, **arrays)


def subset(outlook: BasinOutlook, places: list[int]) -> BasinOutlook:
    arrays = {name: getattr(outlook, name)[..., places] for name in _ARRAYS}
    return replace(outlook, names=tuple(outlook.names[place] for place in places), **arrays)


def write(output: Path, outlook: BasinOutlook, attributes: cf.Attributes) -> None:
    arrays, common = _coordinates(outlook), {"coordinates": "basin_name forecast_reference_time"}
    for name, (dimensions, described) in _ARRAYS.items():
        values = getattr(outlook, name)
        if name == "nowcast":
            values = np.pad(values, ((HOURS_BEHIND, 0), (0, 0)), constant_values=np.nan)
        stated = described | common | {"_FillValue": np.float32(np.nan)}
        arrays[name] = cf.Array((*dimensions, "basin"), values, stated)
    own = {
        "Conventions": cf.CONVENTIONS,
        "title": "Ensemble of rain over basins",
        FORMAT_ATTRIBUTE: np.int32(FORMAT_VERSION),
        "date_issued": timestamp(outlook.issued),
    }
    hdf5.write_arrays(path_of(output, outlook.time), own | attributes, arrays)


def prune(output: Path, time: datetime, days: int) -> None:
    """Keep this day and so many before it. Days are counted, so a wrong date costs only one."""
    today = path_of(output, time).parent
    for day in sorted(day for day in _folder(output).glob("*/*/*/") if day < today)[:-days]:
        for path in day.glob("members.????????.????.nc4"):
            path.unlink(missing_ok=True)
        with suppress(OSError):  # a folder that still holds something stays
            for folder in day, day.parent, day.parent.parent:
                folder.rmdir()


def _folder(output: Path) -> Path:
    return output / "basins" / "members"


def _coordinates(outlook: BasinOutlook) -> dict[str, cf.Array]:
    first = outlook.starts[0]
    arrays = cf.time_coordinates(first, outlook.starts[-1] + HOUR, len(outlook.starts))
    reference = arrays["forecast_reference_time"]
    at_time = np.array(outlook.time.timestamp())
    arrays["forecast_reference_time"] = replace(reference, values=at_time)
    codes = np.arange(1, len(SEVERITIES) + 1, dtype="i4")
    levels = {"flag_values": codes, "flag_meanings": " ".join(SEVERITIES)}
    axes: list[tuple[str, np.ndarray, cf.Attributes]] = [
        ("member", np.arange(len(outlook.members), dtype="i4"), {"standard_name": "realization"}),
        ("quantile", np.array(QUANTILES), {"long_name": "share of members below", "units": "1"}),
        ("duration", np.array(DURATIONS, "i4"), {"long_name": "of the total", "units": "h"}),
        (
            "hours_ahead",
            np.arange(HOURS_AHEAD + 1, dtype="i4"),
            {"long_name": "lead", "units": "h"},
        ),
        ("severity", codes, {"long_name": "severity"} | levels),
    ]
    arrays |= {name: cf.Array((name,), values, described) for name, values, described in axes}
    named = cf.texts(outlook.names, ("basin", "name_length"), {"long_name": "name of the basin"})
    return arrays | {"basin_name": named}
