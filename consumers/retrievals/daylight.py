"""Each pixel's sunlight and its parts, from the visible band where it serves, else the infrared."""

from collections.abc import Callable, Mapping, Sequence

import numba
import numpy as np

from consumers.retrievals import sunlight
from consumers.retrievals.cloud_mask import Evidence
from consumers.retrievals.sunlight import Optics, Parameters
from consumers.retrievals.surroundings import Surroundings
from consumers.retrievals.visible import LOWEST_SUN
from streamer.earth.air import Array

# Each is on a level surface, as a share of `sunlight.reference_sky`.
GLOBAL, DIRECT, CLOUDLESS, ERROR = INDICES = (
    "clear_sky_index",
    "direct_index",
    "cloudless_index",
    "index_error",
)

_single = np.float32  # a plain constant would make a kernel work in double precision
_ZERO, _ONE = _single(0), _single(1)
# Cosines of the solar zenith. Between them the infrared takes over by degrees.
TRUSTED_SUN, _LOWEST_SUN = _single(0.25), _single(LOWEST_SUN)

# The infrared's constants follow the visible retrieval at nine sites in winter.
_DEPTH_PER_KELVIN = _single(0.25)  # of opaque cloud that is colder than the ground
_LEAST_DEFICIT = _single(2)  # K
# Of the split difference to the deficit: at which cloud blocks 1/e as much, and with no such band.
_THIN_RATIO, _USUAL_RATIO = _single(0.18), _single(0.04)
_MOIST_LAYER = _single(20)  # K of cooling with height, over which the clear difference falls by e
# An hour's error as a share of the clear sky's light: in a clear sky, and more in half shade.
# That grows as the sun sinks, since shadows then fall farther from their clouds.
_VISIBLE_ERROR, _INFRARED_ERROR, _HALF_SHADE_ERROR = _single(0.05), _single(0.08), _single(0.12)

_of_a_pixel = numba.njit(error_model="numpy", inline="always")
_kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@_of_a_pixel
def _decay(x: np.float32) -> np.float32:
    """exp(-x) for x ≥ 0, to 0.00001, in a form that the compiler can vectorise."""
    t = np.minimum(x, _single(40)) * _single(1 / 32)
    root = _ONE - t * (_ONE - t * (_single(1 / 2) - t * (_single(1 / 6) - t * _single(1 / 24))))
    for _ in range(5):
        root *= root
    return _single(root)


@_of_a_pixel
def dimming(
    cloud: np.float32, deficit: np.float32, excess: np.float32, cos_sun: np.float32
) -> np.float32:
    """The share of a clear sky's light that is left, judged from the infrared alone.

    A colder cloud is deeper, and passes less of a low sun. Ice that lets the ground's warmth
    through shows in the `excess` of the split difference, in K, and lets sunlight through too.
    """
    deficit = np.maximum(deficit, _LEAST_DEFICIT)
    depth = _DEPTH_PER_KELVIN * deficit / (_ONE + _single(2) * np.maximum(cos_sun, _ZERO))
    ratio = _USUAL_RATIO if np.isnan(excess) else np.maximum(excess, _ZERO) / deficit
    return _single(_ONE - cloud * _decay(ratio / _THIN_RATIO) * depth / (_ONE + depth))


@_of_a_pixel
def beam_left(left: np.float32) -> np.float32:
    """The share of a clear sky's beam under cloud that leaves this share of all its light.

    It is the rule of Müller et al. (2009), as in CM SAF's records of sunlight.
    """
    base = np.minimum(np.maximum(left - _single(0.38) * (_ONE - left), _ZERO), _ONE)
    return _single(base * base * np.sqrt(base))


def irradiances(indices: Mapping[str, Array], level: Array, facing: Array) -> dict[str, Array]:
    """In W/m², under the reference sky of `sunlight.reference_sky`. The night is zero."""
    total = level * indices[GLOBAL]
    direct = np.minimum(level * indices[DIRECT], total)
    found = {
        "solar_irradiance": total,
        "solar_irradiance_direct": direct,
        "solar_irradiance_diffuse": total - direct,
        "solar_irradiance_direct_normal": facing * indices[DIRECT],
        "solar_irradiance_clear_sky": level * indices[CLOUDLESS],
        "solar_irradiance_error": level * indices[ERROR],
    }
    return {name: np.where(level > 0, values, np.float32(0)) for name, values in found.items()}


class Daylight:
    """The clear sky's optics at some places. Over `bright` ground the mask finds the cloud."""

    def __init__(
        self, places: Surroundings, clear_reflectance: Array, bright: Array, tuned: Parameters
    ) -> None:
        cos_sun, water, ground = places.cos_sun, places.water, places.ground
        optics = Optics.of(cos_sun, places.cos_view, water, clear_reflectance, tuned, ground)
        reference = sunlight.reference_transmittance(cos_sun)
        self._optics = optics._replace(
            down=optics.down / reference,
            thin=optics.thin / reference,
            clear=optics.clear / reference,
        )
        self._beam_share = sunlight.clear_beam_share(cos_sun, water, ground)
        self._places, self._bright, self._tuned = places, bright, tuned

    def indices(
        self,
        spread: Callable[..., Array],
        reflectance: Array | None,
        cloud: Array,
        seen: Evidence,
        out: Sequence[Array] = (),
    ) -> dict[str, Array]:
        """Each of `INDICES`, for the pixels to which `spread` takes the places' values."""
        cos_sun, deficit = spread(self._places.cos_sun), seen.clear - seen.window
        dimmed, trust = np.empty_like(deficit), np.zeros_like(deficit)
        _dim(cloud, deficit, seen.difference, seen.clear_difference, cos_sun, dimmed)
        clear, left = spread(self._optics.clear, larger_on_coast=True), dimmed
        if reflectance is not None:
            terms = (spread(term, larger_on_coast=True) for term in self._optics[:-1])
            bright = spread(self._bright, larger_on_coast=True)
            scene = bright, spread(np.minimum(self._places.snow, 1)), cloud, deficit, cos_sun
            here = Optics._make((*terms, clear))
            left = sunlight.transmittance(reflectance, here, *scene, dimmed, self._tuned) / clear
            _blend(dimmed, reflectance, cos_sun, left, trust)
        found = out or [np.empty_like(left) for _ in INDICES]
        _fill(left, trust, clear, spread(self._beam_share), cos_sun, *found)
        return dict(zip(INDICES, found, strict=True))


@_kernel
def _dim(
    cloud: Array, deficit: Array, difference: Array, usual: Array, cos_sun: Array, dimmed: Array
) -> None:
    for i in range(dimmed.size):
        vapour = usual[i] * _decay(np.maximum(deficit[i], _ZERO) / _MOIST_LAYER)
        dimmed[i] = dimming(cloud[i], deficit[i], difference[i] - vapour, cos_sun[i])


@_kernel
def _blend(dimmed: Array, reflectance: Array, cos_sun: Array, left: Array, trust: Array) -> None:
    """`left` comes from the visible band, and gives way to `dimmed` as the sun sinks."""
    for i in range(left.size):
        risen = min(max((cos_sun[i] - _LOWEST_SUN) / (TRUSTED_SUN - _LOWEST_SUN), _ZERO), _ONE)
        share, visible, infrared = _ZERO if np.isnan(reflectance[i]) else risen, left[i], dimmed[i]
        left[i] = visible if np.isnan(infrared) else infrared + share * (visible - infrared)
        trust[i] = share


@_kernel
def _fill(
    left: Array,
    trust: Array,
    clear: Array,
    beam_share: Array,
    cos_sun: Array,
    total: Array,
    direct: Array,
    cloudless: Array,
    error: Array,
) -> None:
    for i in range(left.size):
        share, sky = left[i], clear[i]
        half_shade = _single(4) * np.maximum(share * (_ONE - share), _ZERO)
        doubt = _INFRARED_ERROR + trust[i] * (_VISIBLE_ERROR - _INFRARED_ERROR)
        doubt += _HALF_SHADE_ERROR * half_shade / np.sqrt(np.maximum(cos_sun[i], TRUSTED_SUN))
        total[i], direct[i] = sky * share, sky * beam_share[i] * beam_left(share)
        cloudless[i], error[i] = share if np.isnan(share) else sky, sky * doubt
