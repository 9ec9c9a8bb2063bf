"""An output folder as the first process of a stream leaves it."""

from amagumo.operations import installation
from streamer.earth.grid import GSMAP_BOUNDS


def establish(settings, covered=GSMAP_BOUNDS, *, exercise):
    settled = installation.settle(settings, covered, exercise=exercise)
    installation.record(settled, exercise=exercise)
    return settled
