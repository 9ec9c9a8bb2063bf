"""A record of rain grids through `amagumo run`, for 100 basins. The rain is simulated.

`python -m benchmarks.hindcast DAYS` measures another length than a year.
"""

import json
import resource
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import shapely
from scipy.ndimage import zoom

from benchmarks.table import Row
from consumers.maps import cf, hdf5
from streamer.clock import DAY
from streamer.earth.grid import Bounds, Grid

_GRID = Grid.covering(Bounds(105, -10, 110, -5), 0.1)
_START = datetime(2001, 1, 1, tzinfo=UTC)
_FILE_DAYS, _TWENTY_YEARS = 10, 20 * 8766  # days; hours


def _write_record(folder: Path, days: int) -> None:
    random = np.random.default_rng(0)
    for first in range(0, days, _FILE_DAYS):
        count, start = min(_FILE_DAYS, days - first), _START + first * DAY
        storms = zoom(random.standard_normal((count * 8, 5, 5), np.float32), (3, 10, 10), order=1)
        rain = np.expm1(1.5 * np.maximum(storms - 0.7, 0))  # about a tenth of the cells are wet
        arrays = cf.time_coordinates(start, start + count * DAY, count * 24)
        del arrays["forecast_reference_time"]
        arrays["rain"] = cf.Array(("time", "lat", "lon"), rain, {"units": "mm/h"})
        hdf5.write_arrays(folder / f"{start:%F}.nc", {}, arrays | cf.space_coordinates(_GRID))


def _write_basins(path: Path) -> None:
    corners = [(105 + 0.5 * (n % 10), -10 + 0.5 * (n // 10)) for n in range(100)]
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"Basin {n}"},
            "geometry": shapely.geometry.mapping(shapely.box(x, y, x + 0.45, y + 0.45)),
        }
        for n, (x, y) in enumerate(corners)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def rows(days: int = 365) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        record, basins, output = (Path(name, each) for each in ("in", "basins.geojson", "out"))
        _write_record(record, days)
        _write_basins(basins)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = sys.executable, "-m", "amagumo", "run", record, "-o", output, "--basins", basins
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        log = (output / ".amagumo" / "log.sqlite").stat().st_size
        written = sum(path.stat().st_size for path in output.glob("[!.]*/**/*.*"))
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    pace = days * 24 / seconds
    hours = _TWENTY_YEARS / pace / 3600
    return [
        Row(
            f"Hindcast of {days} days, 5° × 5° and 100 basins",
            f"{pace:.0f} hours per CPU second, {after.ru_maxrss / 1000:.0f} MB; a log of "
            f"{log / 1e6:.0f} MB, {written / 1e6:.0f} MB of products; 20 years in {hours:.1f} h",
        )
    ]


if __name__ == "__main__":
    print(rows(int(sys.argv[1]))[0].ours)
