"""What the imager readers share: a band as one file holds it, and its way onto the topic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streamer import cores, limits
from streamer.bus.messages import Message
from streamer.bus.messages.scans import SEGMENT_PIXELS, STRIP_PIXELS, ScanSegment, Strip
from streamer.bus.messages.stream import Notice
from streamer.bus.packed import Packed
from streamer.clock import DAY
from streamer.earth import sun
from streamer.earth.projection import Geostationary, Projection
from streamer.errors import InputError
from streamer.imagers import Imager
from streamer.readers.facts import Description, FieldSummary, Probe

Counts = NDArray[np.uint16]
Table = NDArray[np.float32]

MISSING = 65_535  # a count past the end of every table
# The values of a visible band's counts once it has been averaged: finer than the sensors' own.
REFLECTANCES = np.linspace(-0.05, 1.5, 4096, dtype=np.float32)

_JULIAN_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)
_JULIAN_DAYS = 40_000, 100_000  # 1968 to 2132
_BLOCK_PIXELS = 4_000_000
_MOST_PACKERS = 4


@dataclass(frozen=True)
class Image:
    """One band of a scan, or of one segment of a scan, without its pixels."""

    platform: str
    imager: Imager
    band: str  # the provider's name for it
    area: str
    slot: datetime
    start: datetime  # when the first line was seen
    end: datetime  # and the last
    lines: int
    columns: int
    projection: Projection  # line 0 is this file's first
    table: Table  # the value of each count
    units: str  # "K", or "1" for a reflectance factor
    segment: int = 1
    segments: int = 1
    strips: int = 0  # to cut it into, if its scan's segments differ in size; 0: by its size

    def check(self, source: str) -> Image:
        """Refuse a size or a numbering that no scan has, before any pixel is read."""
        limits.check_shape(source, "the image", (self.lines, self.columns))
        if not self.lines or not 0 < self.columns <= SEGMENT_PIXELS:
            raise InputError(source, f"the image has {self.lines} x {self.columns} pixels.")
        if not 1 <= self.segment <= self.segments:
            raise InputError(source, f"it claims to be segment {self.segment} of {self.segments}.")
        return self

    def counts_in(self, source: str, stored: memoryview, byte_order: str) -> Counts:
        size = 2 * self.lines * self.columns
        if len(stored) < size:
            cause = f"the image is cut short ({len(stored):,} of {size:,} bytes)."
            raise InputError(source, f"{cause} Download it again.")
        return np.frombuffer(stored[:size], f"{byte_order}u2").reshape(self.lines, self.columns)

    @property
    def used(self) -> bool:
        return self.band in self.imager.bands

    def probe(self) -> Probe:
        bounds = self.projection.bounds(self.lines, self.columns)
        return Probe(self.start, self.end, bounds, self.platform)

    def unused(self, source: str) -> Notice:
        wanted = ", ".join(self.imager.bands)
        return Notice(source, f"No product uses {self.imager.name} {self.band}, only {wanted}.")

    def describe(self, format_name: str, blocks: Iterable[NDArray[np.uint16]]) -> Description:
        """Summarise the pixels on the Earth, given as successive blocks of lines."""
        histogram, line = np.zeros(MISSING + 1, np.int64), 0
        for counts in itertools.chain.from_iterable(map(_in_blocks, blocks)):
            lines, line = np.arange(line, line + len(counts)), line + len(counts)
            if isinstance(self.projection, Geostationary):  # space can hold ordinary counts
                counts = counts[self.projection.sees_earth(lines[:, None], np.arange(self.columns))]
            histogram += np.bincount(counts.ravel(), minlength=histogram.size)
        present = np.flatnonzero((histogram[: self.table.size] > 0) & np.isfinite(self.table))
        values, pixels = self.table[present].astype(np.float64), histogram[present]
        field = FieldSummary.of(self.band, self.units, values)
        if field.valid:
            mean = float(np.average(values, weights=pixels))
            field = replace(field, valid=int(pixels.sum()), mean=mean)
        return Description(format_name, self.platform, self.imager.name, self.start, (field,))

    def messages(self, counts: Counts) -> Iterator[Message]:
        """The band as strips. The cut depends on the image's size alone, so bands agree on it."""
        band, table = self.imager.bands[self.band], Packed.of(self.table)
        strips = self.strips or math.ceil(self.lines * self.columns / STRIP_PIXELS)
        cuts = _cuts(self.lines, strips)
        places: list[tuple[Strip, int]] = []
        pieces: list[Counts] = []
        for index, (top, bottom) in enumerate(cuts):
            strip = Strip(
                self.platform,
                self.imager.name,
                self.area,
                self.slot,
                number=(self.segment - 1) * len(cuts) + index + 1,
                count=self.segments * len(cuts),
                time=self.start + (self.end - self.start) * ((top + bottom) / 2 / self.lines),
                lines=bottom - top,
                columns=self.columns,
                projection=self.projection.from_line(top),
            )
            count = math.ceil(strip.lines / (SEGMENT_PIXELS // self.columns))
            for first, last in _cuts(strip.lines, count):
                places.append((strip, first))
                pieces.append(counts[top + first : top + last])
        packing = cores.map_ahead(partial(Packed.of, quick=True), pieces, _MOST_PACKERS)
        for (strip, first), packed in zip(places, packing, strict=True):
            yield ScanSegment(strip, band.role, band.wavelength, first, packed, table)

    def visible_messages(
        self, blocks: Iterable[Counts], pixel_angle: float, gain: float = 1.0
    ) -> Iterator[Message]:
        """A visible band times `gain`, averaged to infrared pixels of `pixel_angle` radians.

        Each block but the last must hold a whole number of infrared lines.
        """
        from streamer.readers.coarsening import coarsen

        assert isinstance(self.projection, Geostationary)
        factor = max(round(pixel_angle / abs(self.projection.x_step)), 1)
        low, step = float(REFLECTANCES[0]), float(np.ptp(REFLECTANCES)) / (REFLECTANCES.size - 1)
        levels = np.full(MISSING + 1, np.nan, np.float32)
        levels[: self.table.size] = np.clip(
            (self.table * gain - low) / step, 0, REFLECTANCES.size - 1
        )
        counts = np.concatenate([coarsen(block, levels, factor, MISSING) for block in blocks])
        if counts.size:
            coarse = replace(
                self,
                lines=counts.shape[0],
                columns=counts.shape[1],
                projection=self.projection.coarsened(factor),
                table=REFLECTANCES,
            )
            yield from coarse.messages(counts)


def band_messages(
    source: str, image: Image, counts: Counts, pixel_angle: float
) -> Iterator[Message]:
    """Any band of an imager whose infrared pixels are `pixel_angle` radians wide.

    A visible band's table must be for the sun at its mean distance.
    """
    if not image.used:
        yield image.unused(source)
    elif image.units == "K":
        yield from image.messages(counts)
    else:
        gain = sun_distance_squared(image.slot)
        yield from image.visible_messages(_in_blocks(counts), pixel_angle, gain)


def _cuts(lines: int, pieces: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(lines * piece // pieces for piece in range(pieces + 1)))


def _in_blocks(counts: Counts) -> Iterator[Counts]:
    """Lines of `counts` in the machine's byte order, a few megabytes at a time."""
    lines = 48 * max(_BLOCK_PIXELS // (48 * counts.shape[1]), 1)  # whole infrared lines
    for top in range(0, len(counts), lines):
        yield counts[top : top + lines].astype(np.uint16, copy=False)


def planck_temperature(radiance: np.ndarray, first: float, second: float) -> np.ndarray:
    """K, for the constants c₁ν³ and c₂ν. NaN where noise has taken the radiance below zero."""
    return np.asarray(second / np.log1p(first / np.where(radiance > 0, radiance, np.nan)))


def from_julian(days: float) -> datetime:
    """The time of a Modified Julian Date. Raises ValueError for one that no satellite has seen."""
    if not _JULIAN_DAYS[0] < days < _JULIAN_DAYS[1]:
        raise ValueError(f"the observation time ({days:g}) is not a date")
    return _JULIAN_EPOCH + timedelta(milliseconds=round(days * 86_400_000))


def to_julian(time: datetime) -> float:
    return (time - _JULIAN_EPOCH) / DAY


def sun_distance_squared(time: datetime) -> float:
    """In astronomical units. An albedo for the sun at 1, times this, is true."""
    return float(sun.SOLAR_CONSTANT / sun.extraterrestrial(time))
