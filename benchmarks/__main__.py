"""`make bench`: prints the table of docs/performance.md. `make bench ONLY=startup` runs a part."""

import importlib
import sys
from dataclasses import astuple

PARTS = (
    "full_disk",
    "release",
    "rain_step",
    "latency",
    "whole_hour",
    "startup",
    "microwave",
    "basins",
    "ensemble",
    "dashboard",
    "archive",
    "hindcast",
    "growth",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. They are {', '.join(PARTS)}.")
    print("| Work | Amagumo | Peer | Ratio |\n|---|---|---|---|", flush=True)
    for name in names or PARTS:
        for row in importlib.import_module(f"benchmarks.{name}").rows():
            print("|", " | ".join(astuple(row)), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
