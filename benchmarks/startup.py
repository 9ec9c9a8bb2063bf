"""How long the command line takes to answer."""

import subprocess
import sys

from benchmarks.table import Row, median_seconds


def rows() -> list[Row]:
    command = [sys.executable, "-m", "amagumo", "--help"]
    seconds = median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 9)
    return [Row("`amagumo --help`", f"{seconds:.2f} s")]
