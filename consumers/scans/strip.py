"""The work on one strip: first the infrared that rain waits for, then the other retrievals."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from consumers.kernels.threads import Field
from consumers.retrievals import added
from consumers.retrievals.retrieved import FIELDS, Retrieved
from consumers.retrievals.segment import SegmentRetrievals
from consumers.scans import tiles
from consumers.scans.calibration import calibrate
from consumers.scans.collector import Bands
from consumers.scans.gridding import Footprints
from consumers.scans.parallax import correct_parallax
from consumers.scans.pipeline import Remainder, Turn
from streamer.bus.messages import Message
from streamer.bus.messages.scans import Strip
from streamer.bus.messages.stream import Rejected
from streamer.earth.grid import Grid
from streamer.imagers import Role

log = logging.getLogger(__name__)

_TILE_ORDER = "cloud", "coverage", *FIELDS


class StripJob:
    """Without `retrievals`, it grids the window band alone."""

    def __init__(
        self,
        bands: Bands,
        footprints: Footprints,
        retrievals: SegmentRetrievals | None,
        *,
        parallax: bool,
    ) -> None:
        self._bands, self._footprints = bands, footprints
        self._retrievals, self._parallax = retrievals, parallax
        self._window = next(iter(bands))  # or its stand-in
        self._strip = bands[self._window][0].strip
        self._images: dict[Role, Field] = {}
        self._fields: dict[str, Field] = {}
        self._cloud: Field | None = None
        self._later: Callable[[], Retrieved] = Retrieved

    @property
    def nbytes(self) -> int:
        """What it holds between its two parts: the bands and the mask."""
        lines, columns = self._footprints.shape
        return (len(self._bands) + 1) * lines * columns * np.float32().itemsize

    def __call__(self, turn: Turn) -> tuple[list[Message], Remainder[Message]]:
        made: list[Message] = []
        with self._guarded(made):
            crop = self._footprints.crop
            self._images = {role: calibrate(band, crop) for role, band in self._bands.items()}
            if self._retrievals:
                with self._guarded(made):  # rain can do without them
                    self._find_clouds(self._retrievals, turn)
            if self._window != Role.VISIBLE:
                made += self._infrared()
        return made, self._remainder if self._retrievals and self._images else list

    @contextmanager
    def _guarded(self, made: list[Message]) -> Iterator[None]:
        """Report a failure. The runtime would blame whichever message is then at hand."""
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            log.error("scans failed on %s", self._strip, exc_info=error)
            cause = f"scans failed on it ({error!r:.500})."
            made.append(Rejected(str(self._strip), cause, "failed", "scans"))

    def _infrared(self) -> Iterator[Message]:
        images, footprints, fields = self._images, self._footprints, self._fields
        seen, coverage = tiles.grid_infrared(
            images[self._window], images.get(Role.SPLIT), footprints
        )
        if "cloud" in fields:
            seen["cloud"] = fields["cloud"]
        infrared = footprints.grid, seen, coverage
        longitude = tiles.satellite_longitude(self._strip)
        if self._parallax and longitude is not None and "height" in fields:
            infrared = correct_parallax(*infrared, fields["height"] * fields["cloud"], longitude)
        rank = 2 * len(images) + (self._window == Role.WINDOW)
        yield from tiles.infrared_tiles(self._strip, *infrared, rank=rank)

    def _find_clouds(self, retrievals: SegmentRetrievals, turn: Turn) -> None:
        colour = [segment.wavelength for segment in self._bands.get(Role.VISIBLE, ())[:1]]
        with turn:
            finish = retrievals.begin(self._cropped(), self._images, *colour)
        found = finish()
        self._fields |= tiles.grid_retrievals(found, self._footprints)
        self._cloud, self._later = found.images.get("cloud"), found.later or Retrieved

    def _remainder(self) -> list[Message]:
        made: list[Message] = []
        found = None
        with self._guarded(made):
            found = self._later()
        with self._guarded(made):
            if found is None:  # an empty tile lets the scan be seen to be whole
                found, self._fields, self._cloud = Retrieved(), {}, None
            made += self._retrieved(found)
        return made

    def _retrieved(self, found: Retrieved) -> Iterator[Message]:
        strip, footprints, roles = self._strip, self._footprints, tuple(self._bands)
        gridded = tiles.grid_retrievals(found, footprints) | self._fields
        fields = {name: gridded[name] for name in _TILE_ORDER if name in gridded}
        if fields:
            fields["flags"] = tiles.grid_flags(found, footprints)
        if self._cloud is not None:
            yield from self._add_plugins(fields, self._cloud)
        yield from tiles.retrieval_tiles(strip, roles, footprints.grid, fields, found.origins)
        if found.clear_sea is not None:
            pair = self._window, Role.SPLIT
            window, split = (self._images[role] for role in pair)
            first, second = (self._bands[role][0].wavelength for role in pair)
            yield from tiles.clear_sea_tiles(
                strip, footprints, found.clear_sea, window, split, (first, second)
            )

    def _add_plugins(self, fields: dict[str, Field], cloud: Field) -> Iterator[Rejected]:
        """Put their retrievals among the fields. One that fails costs only its own."""
        for name, plugin in added.retrievals().items():
            if self._images.keys() >= set(plugin.target.needs):
                try:
                    excess = plugin.target.excess(self._cropped(), self._images, cloud)
                    fields[name] = self._footprints.average(excess)[0]
                except (Exception, SystemExit) as error:
                    cause = f"{plugin} failed on it ({error!r:.500})."
                    cause += " Other products are not affected."
                    yield Rejected(str(self._strip), cause, "failed", "scans")

    def _cropped(self) -> Strip:
        (lines, columns), (down, across) = self._footprints.shape, self._footprints.crop
        projection = self._strip.projection.from_line(down.start).from_column(across.start)
        return replace(self._strip, lines=lines, columns=columns, projection=projection)


def outside(bands: Bands, region: Grid, *, retrieve: bool) -> list[Message]:
    """Tiles of no cells for a strip off the region, so that its scan is seen to be whole."""
    role, (segment, *_) = next(iter(bands.items()))
    grid, nothing = replace(region, rows=0, columns=0), np.empty((0, 0), np.float32)
    made: list[Message] = []
    if role != Role.VISIBLE:
        made += tiles.infrared_tiles(segment.strip, grid, {"window": nothing}, nothing)
    if retrieve:
        made += tiles.retrieval_tiles(segment.strip, tuple(bands), grid, {}, {})
    return made
