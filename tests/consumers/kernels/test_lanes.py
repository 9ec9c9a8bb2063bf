import os
import subprocess
import sys

import numpy as np
import pytest

# Each way runs in a process of its own, since numba chooses once.
SCRIPT = """
import sys
import numba
import numpy as np
from consumers.kernels import lanes

{fault}
pixels, weights = (np.load(f"{{sys.argv[1]}}/{{name}}.npy") for name in ("pixels", "weights"))
kernel = numba.njit(lambda p, w, n: lanes.weighted_sums(p, n, 20, w, 8 * n, n))
np.save(f"{{sys.argv[1]}}/sums.npy", [kernel(pixels, weights, lines) for lines in range(12)])
"""


def test_the_plain_sums_take_over_by_themselves_and_give_the_same_bits(tmp_path):
    random = np.random.default_rng(0)
    pixels = random.uniform(180, 320, (12, 20)).astype(np.float32)
    pixels[0, 5], pixels[3, 9] = np.nan, np.inf
    weights = random.integers(0, 256, (24, 8), np.uint8)
    np.save(tmp_path / "pixels.npy", pixels.ravel())
    np.save(tmp_path / "weights.npy", weights.ravel())

    def run(fault="", **variables):
        command = [sys.executable, "-c", SCRIPT.format(fault=fault), tmp_path]
        done = subprocess.run(command, env=os.environ | variables, capture_output=True, check=True)
        return np.load(tmp_path / "sums.npy").tolist(), b"cannot be built" in done.stderr

    sums, warned = run()
    assert not warned
    for lines, found in enumerate(sums):
        box = pixels[:lines, lines : lines + 8].astype(float)
        known, weight = np.isfinite(box), weights[lines : 2 * lines]
        least = box[known & (weight > 127)].min(initial=np.inf)
        expected = [box[known] @ weight[known], weight[known].sum(), least]
        assert found == pytest.approx(expected, rel=1e-6)
    assert run("del lanes.ir.IRBuilder.shuffle_vector") == (sums, True)
    assert run(NUMBA_DISABLE_JIT="1") == (sums, False)
