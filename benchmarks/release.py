"""This checkout beside the first release: a replay of a real storm, and `make demo`.

The release is taken from the history of this repository.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.merged import SHARED
from benchmarks.table import Row
from consumers.maps import catalogue
from tests.support.cases import rain_case

RELEASE = "8ba170c"
REPEATS = 3
_ROOT = Path(__file__).resolve().parents[1]
_CASE = SHARED.resolve() / "data/rain/colombia-2001"
_ITS_PRODUCTS = "rain.every_frame = false\nensemble.rates = []\nensemble.totals = []\n"


def _checked_out(commit: str, folder: Path) -> Path:
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", _ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=folder, check=True)
    return folder


def _seconds(*command: object, cwd: Path) -> float:
    """`python -m` takes the packages in `cwd` before the installed ones."""
    own = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MAKEFLAGS")}
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), cwd=cwd, env=own, check=True, capture_output=True)
    return time.perf_counter() - began


def replay_rows(folder: Path, release: Path) -> list[Row]:
    passes, config = folder / "passes", folder / "settings.toml"
    rain_case(SHARED, "overpasses", _CASE, passes)
    config.write_text(_ITS_PRODUCTS)
    sides = {"release": (release,), "same": (_ROOT, "--config", config), "all": (_ROOT,)}

    def run(side: str) -> float:
        code, *options = sides[side]
        shutil.rmtree(folder / side, ignore_errors=True)
        arguments = "run", _CASE / "ir", passes, "--output", folder / side, *options
        return _seconds(sys.executable, "-m", "amagumo", *arguments, cwd=Path(code))

    _warming, *rounds = ([run(side) for side in sides] for _ in range(1 + REPEATS))
    theirs, made = (set(catalogue.products(folder / side)) for side in ("release", "same"))
    if lacking := theirs - made:
        raise RuntimeError(f"only the release made {', '.join(lacking)}")
    peer, same, every = map(median, zip(*rounds, strict=True))
    beside = f"{RELEASE} {peer:.1f} s"
    return [
        Row(work, f"{ours:.1f} s", beside, f"{peer / ours:.2f}× as fast")
        for work, ours in (
            (f"A replay of 47 real hours, whole `run`, with the products of {RELEASE}", same),
            ("The same with `rain_now` and the chances too", every),
        )
    ]


def demo_row(folder: Path) -> Row:
    """Once each, since only the first time installs and compiles."""
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=_ROOT, text=True).strip()
    python = f"PYTHON={Path(sys.executable).resolve()}"
    peer, ours = (
        _seconds("make", "demo", python, cwd=_checked_out(commit, folder / f"demo-{name}"))
        for name, commit in (("release", RELEASE), ("head", head))
    )
    beside, ratio = f"{RELEASE} {peer:.0f} s", f"{peer / ours:.2f}× as fast"
    return Row("`make demo` on a fresh clone", f"{ours:.0f} s", beside, ratio)


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [*replay_rows(folder, _checked_out(RELEASE, folder / "code")), demo_row(folder)]
