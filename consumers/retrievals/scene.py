"""Every retrieval on one image, a band of lines at a time."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from consumers.retrievals import background, cloud_mask, daylight, sampling, sunlight, visible
from consumers.retrievals.background import Expectation
from consumers.retrievals.bands import Bands
from consumers.retrievals.blocks import Band, Blocks, beside, neighbourhood, only_where
from consumers.retrievals.channels import Channels
from consumers.retrievals.clear_sky import ClearSky
from consumers.retrievals.cloud_top import CloudTops, Top
from consumers.retrievals.flags import Flag
from consumers.retrievals.library import Library, WaterEquation
from consumers.retrievals.night import Night
from consumers.retrievals.retrieved import Retrieved
from consumers.retrievals.surroundings import COAST, WATER, Surroundings
from consumers.retrievals.water import Sight
from streamer.earth.air import Array
from streamer.imagers import Role

_SAMPLED = np.s_[::2, ::2]  # the pixels from which the levels of blocks are taken
_FEWEST = 3  # of them; one or two may be water that the map lacks, or a fire
_EVEN = np.array([1, 3, 0], np.float32)  # K across 3 x 3 pixels of clear water and land; no coast


class _Texture(NamedTuple):
    warmest: Array  # of each pixel's `neighbourhood`
    coldest: Array
    kinds: Array  # of surface, at the sampled pixels
    place: Array  # of those, among the blocks' values for water and land


class Scene:
    """`visible_band` is a reflectance factor, not yet divided by the cosine of the solar zenith."""

    def __init__(
        self,
        blocks: Blocks,
        places: Surroundings,
        pair: Channels,
        infrared: Bands,
        visible_band: Array | None,
        visible_wavelength: float,
    ) -> None:
        self.blocks, self.places, self.channels = blocks, places, pair
        self.infrared, window = infrared, infrared[Role.WINDOW].seen
        self.window = window
        self.split = infrared[Role.SPLIT].seen if Role.SPLIT in infrared else None
        self.visible = None
        if visible_band is not None and places.cos_sun.max() > visible.LOWEST_SUN:
            self.visible = visible.as_red(visible_band, visible_wavelength, blocks, places)
        self._surface = blocks.surface.unpack()
        self.temperature = Expectation.of_temperature(places, pair.window)
        self.darkness = Expectation.of_darkness(np.full_like(blocks.lat, visible.LAND_ALBEDO))

    @cached_property
    def _texture(self) -> _Texture:
        kinds = np.ascontiguousarray(self._surface[_SAMPLED])
        place = self._sampled_blocks() + (kinds & 1) * np.int32(self.blocks.lat.size)
        return _Texture(*neighbourhood(self.window), kinds, place)

    def _sampled_blocks(self) -> Array:
        return self.blocks.index(*(np.arange(0, size, 2) for size in self.window.shape))

    def warmth(self) -> Array:
        """How far each block's warmest even pixels are above the first guess, in K [2]."""
        warmest, coldest, kinds, place = self._texture
        even = warmest[_SAMPLED] - coldest[_SAMPLED] < _EVEN.take(kinds)
        place = (place + 1) * even - 1
        tolerance = self.temperature.tolerance
        levels = background.block_levels(self.window[_SAMPLED], place, tolerance, _FEWEST)
        return levels - self.temperature.guess

    def shade(self, warming: Array) -> Array:
        """How much darker than the first guess the darkest warm pixels of each block are, [2]."""
        if self.visible is None:
            return np.full_like(warming, np.nan)
        places, (*_, kinds, place) = self.places, self._texture
        least = (
            self.temperature.guess
            + warming
            - background.WARM_ENOUGH * cloud_mask.clear_scatter(places)
        )
        warm = ~(self.window[_SAMPLED] < least.ravel().take(place)) & (kinds != COAST)
        cos_sun = np.where(places.cos_sun > visible.LOWEST_SUN, places.cos_sun, np.nan)
        place, tolerance = (place + 1) * warm - 1, self.darkness.tolerance
        levels = -background.block_levels(-self.visible[_SAMPLED], place, tolerance * cos_sun)
        return -visible.Path.at(places).albedo(levels / cos_sun) - self.darkness.guess

    def clear_sky(self, warming: Array, shading: Array) -> ClearSky:
        albedo = np.maximum(-self.darkness.guess - shading, 0)
        return ClearSky(
            self.places, self.channels, self.temperature.guess + warming, warming, albedo
        )

    def clouds(self, sky: ClearSky, library: Library) -> Retrieved:
        """The mask, the cloud tops and the clear sea."""
        places, shape, infrared = self.places, self.window.shape, self.infrared
        warmest, coldest, *_ = self._texture
        del self._texture  # the rest may wait, and has no use for it
        cloud, behind = np.empty(shape, np.float32), np.empty(shape, np.float32)
        column = cache(sky.column)
        night = Night(places, column(), infrared) if Night.applies(places, infrared) else None
        clear_sea = None if self.split is None else np.empty(shape, bool)
        open_sea = ~places.inland & (places.snow[0] < 0.05)
        for band in self.blocks.bands(self._surface):
            seen = sky.evidence(
                band.spread, *self._pair(band), band.of(warmest), self._reflectance(band)
            )
            found = library.discriminant.cloud(seen)
            if night:
                pixels = {role: band.of(whole.seen) for role, whole in infrared.items()}
                night.refine(found, seen, band.spread, pixels)
            band.of(cloud)[:], band.of(behind)[:] = found, seen.clear
            if clear_sea is not None:
                sure = cloud_mask.confidently_clear(seen, band.of(coldest)) & (found == 0)
                sure &= (band.spread(open_sea) > 0.5) & (band.surface.ravel() == WATER)
                band.of(clear_sea)[:] = sure & np.isfinite(seen.difference)
        if self.split is None or library.tops_by_table:
            top = self._tops_by_table(cloud, library)
        else:
            sight = infrared, cloud, behind, (warmest, coldest), library.band_model.widening
            top = sampling.pixel_tops(self.blocks, places, column(), *sight)
        names = "cloud", "height", "height_deviation", "top_temperature"
        return Retrieved(dict(zip(names, (cloud, *top), strict=True)), clear_sea)

    def _pair(self, band: Band) -> tuple[Array, Array | None]:
        """The window, and the window less the split window."""
        window = band.of(self.window)
        return window, None if self.split is None else window - band.of(self.split)

    def _reflectance(self, band: Band) -> Array | None:
        if self.visible is None:
            return None
        cos_sun = band.spread(self.places.cos_sun)
        return band.of(self.visible) / only_where(cos_sun, cos_sun >= visible.LOWEST_SUN)

    def sunlight(self, sky: ClearSky, library: Library, cloud: Array) -> dict[str, Array]:
        if not self.places.cos_sun.max() > sunlight.TWILIGHT:
            return {daylight.GLOBAL: np.full_like(cloud, np.nan)}
        light = sky.daylight(library.sunlight)
        indices = {name: np.empty_like(cloud) for name in daylight.INDICES}
        for band in self.blocks.bands(self._surface):
            seen = sky.evidence(band.spread, *self._pair(band), None, None)
            out = [band.of(index) for index in indices.values()]
            light.indices(band.spread, self._reflectance(band), band.of(cloud), seen, out)
        return indices

    def _tops_by_table(self, cloud: Array, library: Library) -> Top:
        tables, split = library.cloud_top(self.channels)[0], self.split
        tops = CloudTops(tables, self.places, opaque=split is None)
        top = Top(*np.empty((3, *cloud.shape), np.float32))
        for band in self.blocks.bands(self._surface):
            window = band.of(self.window)
            difference = window - (np.float32("nan") if split is None else band.of(split))
            tops.fill(window, difference, band.of(cloud), band.index(), Top(*map(band.of, top)))
        return top

    def water(self, cloud: Array, equation: WaterEquation | None) -> Retrieved:
        """With no `equation`, by optimal estimation. With no split window, the first guess."""

        def spread(values: Array) -> Array:
            return self.blocks.spread(values, self._surface)

        split = np.full_like(cloud, np.nan) if self.split is None else self.split
        places, clear, paired = self.places, cloud == 0, np.isfinite(split)
        edge = clear & beside(cloud == 1)
        images = {"water_guess": spread(places.water)}
        marks = {Flag.CLOUD_EDGE: only_where(edge, clear)}
        if equation is None:
            whole, error, unused = sampling.block_water(
                self.blocks, places, self.infrared, clear & paired, edge, self._surface
            )
            images |= {"water_all_sky": spread(whole), "water_error": spread(error)}
            water = only_where(images["water_all_sky"], clear)
            guessed = (self.blocks.repeated(unused, cloud.shape) | ~paired) & clear
            if guessed.any():
                marks[Flag.FIRST_GUESS] = only_where(guessed, clear)
        else:
            air = map(spread, (places.temperature_700, places.cos_view, places.usual_water))
            seen = map(np.ravel, (self.window, self.window - split, *air))
            water = equation.apply(Sight.of(self.channels, *seen), cloud.ravel())
            water = water.reshape(cloud.shape)
            images["water_all_sky"] = np.where(np.isnan(water), images["water_guess"], water)
        return Retrieved(images | {"water": water}, marks=marks)

    def clear_means(self, water: Array) -> tuple[Array, Array, Sight]:
        """The blocks where `water` was mostly retrieved, and the means of it and of its pixels."""
        assert self.split is not None
        known = np.isfinite(water[_SAMPLED])
        block, size = self._sampled_blocks()[known], self.blocks.lat.size
        count = np.bincount(block, minlength=size)
        chosen = np.flatnonzero(count > known.size / size / 2)
        mean, window, split = (
            (np.bincount(block, image[_SAMPLED][known], size)[chosen] / count[chosen]).astype("f4")
            for image in (water, self.window, self.split)
        )
        places = self.places
        air = places.temperature_700, places.cos_view, places.usual_water
        there = (x[chosen].astype(np.float32) for x in air)
        return chosen, mean, Sight.of(self.channels, window, window - split, *there)
