"""A line of the benchmark table, and how its times are taken."""

import importlib
import statistics
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Row:
    work: str
    ours: str  # such as "1.9 s, 410 MB"
    peer: str = ""  # such as "satpy 6.4 s"
    ratio: str = ""  # such as "3.4× faster"


def print_rows(part: str) -> None:
    for row in importlib.import_module(f"benchmarks.{part}").rows():
        print("|", " | ".join(astuple(row)), "|", flush=True)


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median wall time of `work`, after one run that warms it."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
