"""The retrievals on each strip of a scan, with what they remember from one scan to the next."""

import threading
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

import numpy as np

from consumers.retrievals import background
from consumers.retrievals.background import Expectation
from consumers.retrievals.blocks import Blocks
from consumers.retrievals.channels import channels_of
from consumers.retrievals.clear_sky import ClearSky
from consumers.retrievals.composites import Composites, Levels
from consumers.retrievals.flags import Flag
from consumers.retrievals.library import Library, WaterEquation, pair_of
from consumers.retrievals.metrics import Residuals
from consumers.retrievals.retrieved import Retrieved
from consumers.retrievals.scene import Scene
from consumers.retrievals.settings import RetrievalSettings
from consumers.retrievals.surroundings import Surroundings
from consumers.retrievals.visible import LOWEST_SUN
from consumers.retrievals.water import KIND as WATER_KIND
from consumers.retrievals.water_refit import Residual, Sample, StripSamples, WaterRefit
from consumers.weather import climatology
from consumers.weather.store import Weather, WeatherState
from streamer.bus import codec
from streamer.bus.messages.scans import Strip
from streamer.earth.air import Array
from streamer.earth.projection import Geostationary, Projection
from streamer.imagers import FURTHER, IMAGERS, Role

_KELVIN_STEP, _ALBEDO_STEP = 0.25, 0.005  # of the composites
_MOST_GEOMETRIES = 200  # about 50 kB each


@dataclass(frozen=True)
class RetrievalState:
    weather: WeatherState
    composites: tuple[Levels, ...]
    water: tuple[StripSamples, ...]


def _blocks(projection: Projection, lines: int, columns: int) -> Blocks | None:
    return Blocks.of(projection.locate, (lines, columns))


class SegmentRetrievals:
    def __init__(self, settings: RetrievalSettings) -> None:
        self._settings, self._library = settings, Library(settings)
        self._weather, self._residuals = Weather(), Residuals()
        self._composites, self._refit = Composites(settings.composite_days), WaterRefit()
        self._lock = threading.Lock()  # for the composites, the refit and the residuals
        self._blocks = lru_cache(_MOST_GEOMETRIES)(_blocks)

    def observe(self, message: object) -> None:
        """Take in a weather field or a sounding; anything else is passed over."""
        self._weather.observe(message)

    def snapshot(self) -> RetrievalState:
        return RetrievalState(self._weather.snapshot(), self._composites.all(), self._refit.all())

    def restore(self, state: RetrievalState) -> None:
        self._weather.restore(state.weather)
        self._composites = Composites(self._settings.composite_days, state.composites)
        self._refit = WaterRefit(state.water)

    def begin(
        self, strip: Strip, bands: Mapping[Role, Array], visible_wavelength: float = 0.64
    ) -> Callable[[], Retrieved]:
        """From float32 images in K, or as reflectance factor. It is safe to do a strip again.

        This is the part that must be done in order. It gives the work on the pixels, which may
        run beside that of strips in other places, but not beside `snapshot`. So may its `later`.
        """
        role = Role.WINDOW if Role.WINDOW in bands else Role.LONG_WINDOW
        usable = role in bands or Role.VISIBLE in bands
        blocks = self._blocks(strip.projection, strip.lines, strip.columns) if usable else None
        if blocks is None:
            return Retrieved
        pair = channels_of(strip.sensor, role)
        outline = zlib.crc32(codec.dumps([strip.projection, strip.lines, strip.columns]))
        view = f"{strip.platform}/{strip.area}/{strip.number}/{outline:08x}/{pair.name}"
        by_equation = self._library.water_by_equation(pair)
        equation = fitted = self._library.water(pair, strip.slot.month) if by_equation else None
        with self._lock:
            for residual in self._refit.settle(view, strip.slot, self._weather):
                if residual.reference == "sonde":
                    self._residuals.publish(pair.name, residual)
            if fitted and self._settings.refit_water:
                equation = self._refit.equation(view, strip.slot, fitted)
        self._library.cloud_top(pair)
        air = self._weather.at(strip.time, blocks.lat, blocks.lon)

        def finish() -> Retrieved:
            seen_from = strip.projection
            satellite = seen_from.longitude if isinstance(seen_from, Geostationary) else None
            places = Surroundings.of(
                air, strip.time, blocks.lat, blocks.lon, satellite, blocks.inland
            )
            seen = {other: bands[other] for other in (Role.SPLIT, *FURTHER) if other in bands}
            if role in bands:
                seen[Role.WINDOW] = bands[role]
            else:
                seen = {Role.WINDOW: np.full_like(bands[Role.VISIBLE], np.nan)}
            known = IMAGERS[strip.sensor].wavelengths if strip.sensor in IMAGERS else {}
            infrared = self._library.band_model.bands(known | pair.wavelengths, seen)
            scene = Scene(
                blocks, places, pair, infrared, bands.get(Role.VISIBLE), visible_wavelength
            )
            sky, cold_start = self._clear_sky(scene, view, strip.slot)
            clouds = scene.clouds(sky, self._library)
            cloud, clear_sea = clouds.images["cloud"], clouds.clear_sea

            def later() -> Retrieved:
                found = Retrieved()
                # A merged image never has the split window, and gets no first guess either.
                guessed = not (equation or satellite is None)
                if role in bands and (scene.split is not None or guessed):
                    found = scene.water(cloud, equation)
                if scene.split is not None:
                    self._sample(scene, view, strip.slot, found.images["water"])
                images = found.images | scene.sunlight(sky, self._library, cloud)
                flags, origins = self._provenance(scene, fitted, refitted=equation is not fitted)
                return Retrieved(images, clear_sea, flags | cold_start, origins, found.marks)

            return Retrieved(clouds.images if role in bands else {}, later=later)

        return finish

    def _clear_sky(self, scene: Scene, view: str, slot: datetime) -> tuple[ClearSky, Flag]:
        def departure(
            name: str, seen: Array, expected: Expectation, step: float
        ) -> tuple[Array, int]:
            with self._lock:
                days = self._composites.earlier(name, slot, step)
                self._composites.add(name, slot, expected.worth_keeping(seen), step)
            earlier = background.composite(days) if days else 0.0
            return background.clear_departure(seen, earlier, expected, scene.blocks.shape), len(
                days
            )

        warming, days = departure(view, scene.warmth(), scene.temperature, _KELVIN_STEP)
        shading, _ = departure(f"{view}/albedo", scene.shade(warming), scene.darkness, _ALBEDO_STEP)
        return scene.clear_sky(warming, shading), Flag.NONE if days else Flag.COLD_START

    def _sample(self, scene: Scene, view: str, slot: datetime, water: Array) -> None:
        """Compare the clear blocks with the analysis now, and keep them for the refit."""
        if not self._refit.needs(view, slot):
            return
        blocks, places = scene.blocks, scene.places
        chosen, retrieved, seen = scene.clear_means(water)
        excess = (retrieved - places.water[chosen])[places.water_analysed[chosen]]
        where = blocks.lat[chosen], blocks.lon[chosen], places.ground[chosen]
        with self._lock:
            self._residuals.publish(scene.channels.name, Residual("analysis", excess))
            self._refit.keep(view, Sample(slot, np.array([*where, retrieved, *seen], np.float32)))

    def _provenance(
        self, scene: Scene, water: WaterEquation | None, *, refitted: bool
    ) -> tuple[Flag, dict[str, str]]:
        library, flags = self._library, Flag.NONE
        tops = library.cloud_top(scene.channels)[1]
        origins = library.mask_file.attributes() | library.sunlight_file.attributes()
        by_table = scene.split is None or library.tops_by_table
        origins |= (tops if by_table else replace(library.band_file, kind=tops.kind)).attributes()
        if scene.split is None:
            flags |= Flag.OPAQUE_CLOUD
        else:
            if water:
                origins |= water.fitted.attributes()
            else:
                origins |= replace(library.band_file, kind=WATER_KIND).attributes()
                origins["precipitable_water_refit"] = "none: each scan corrects its own first guess"
            if refitted:
                origins["precipitable_water_refit"] = "against this month's soundings and analyses"
            if (water and water.transferred) or pair_of(tops) != scene.channels:
                flags |= Flag.TRANSFERRED
        if scene.places.climatology.any():
            flags |= Flag.CLIMATOLOGY
            origins["weather_origin"] = climatology.ORIGIN
        if scene.visible is None and scene.places.cos_sun.max() > LOWEST_SUN:
            flags |= Flag.NO_VISIBLE
        return flags, origins
