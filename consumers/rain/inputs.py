"""What input an hour's maps had, and what they lacked.

A map uses the images from its start to its end, both included. A satellite is expected to send as
many within the hour as it did within the hour before.
"""

from collections import Counter
from datetime import datetime
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from consumers.maps.regrid import resample
from consumers.rain.frames import Frames, Image
from consumers.rain.maps import Attributes
from consumers.rain.swaths import Swaths
from streamer.clock import HOUR
from streamer.earth.grid import Grid
from streamer.imagers import MOSAIC


def lacking(frames: Frames, hour: datetime) -> tuple[str, ...]:
    """What imagery the hour that starts then has had to do without."""
    used = frames.images(hour, hour + HOUR)
    if not _counts(frames, hour):
        return ("no infrared image within the hour" if used else "no infrared imagery",)
    short, present = sorted(_short(frames, hour)), {i.platform for i in used if i.frame > hour}
    present = present or {image.platform for image in used}
    broken = sorted({image.platform for image in used if not image.is_whole})
    return (
        *(f"no imagery from {platform}" for platform in short if platform not in present),
        *(f"infrared images missing from {platform}" for platform in short if platform in present),
        *(f"segments missing from {platform}" for platform in broken),
    )


def attributes(frames: Frames, swaths: Swaths, hour: datetime, published: Grid) -> Attributes:
    used: dict[str, list[Image]] = {}
    for image in frames.images(hour, hour + HOUR):
        used.setdefault(image.platform, []).append(image)
    expected, served = _counts(frames, hour - HOUR), frames.seen(())
    for platform in _counts(frames, hour).keys() - _short(frames, hour):
        served |= _always_seen(frames, used[platform])
    served = resample(served, frames.grid, published)
    slots = {name: sorted({image.slot for image in used[name]}) for name in sorted(used)}
    times = (" ".join([name, *(f"{slot:%R}" for slot in slots[name])]) for name in slots)
    overpasses = (f"{name} {time:%R}" for time, name in _overpasses(swaths, hour))
    return {
        "images_used": "; ".join(times) or "none",
        "images_expected": "; ".join(f"{name} {n}" for name, n in expected.items()) or "none",
        "share_lacking_imagery": round(1 - int(np.count_nonzero(served)) / served.size, 4),
        "overpasses": "; ".join(overpasses) or "none",
    }


def _overpasses(swaths: Swaths, hour: datetime) -> list[tuple[datetime, str]]:
    """When within the hour each granule first saw the region, and its sensor."""
    firsts: dict[tuple[str, str, str], datetime] = {}
    for key, kept in swaths.held.items():
        if kept.first < hour + HOUR and kept.last >= hour:
            firsts[key[:3]] = min(max(kept.first, hour), firsts.get(key[:3], kept.last))
    return sorted((time, f"{key[0]} {key[1]}") for key, time in firsts.items())


def _short(frames: Frames, hour: datetime) -> set[str]:
    """The satellites that sent too few images, or fell silent while others went on."""
    came, expected = _counts(frames, hour), _counts(frames, hour - HOUR)
    later = {image.platform for image in frames.images(hour, hour + HOUR) if image.frame > hour}
    silent = came.keys() - later - {MOSAIC.name} if later else set()
    if frames.has_mosaic(hour):  # which is not counted if the satellites leave it no cell
        expected.pop(MOSAIC.name, None)
    return silent | {platform for platform, n in expected.items() if came.get(platform, 0) < n}


def _counts(frames: Frames, hour: datetime) -> dict[str, int]:
    """How many frames within the hour each satellite is in, in the order of their names."""
    pairs = {(image.platform, image.frame) for image in frames.images(hour, hour + HOUR)}
    return Counter(platform for platform, frame in sorted(pairs) if frame < hour + HOUR)


def _always_seen(frames: Frames, images: list[Image]) -> NDArray[np.bool_]:
    """The cells that one satellite showed in each of its frames."""
    names = {image.frame for image in images}
    return reduce(np.logical_and, (frames.seen(i for i in images if i.frame == n) for n in names))
