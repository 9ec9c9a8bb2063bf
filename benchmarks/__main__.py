"""`make bench`: prints the table of docs/performance.md. `make bench ONLY=startup` runs a part."""

import multiprocessing
import sys

from benchmarks.table import print_rows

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
    for name in names or PARTS:  # each in a process of its own, so that its peak memory is too
        part = multiprocessing.get_context("spawn").Process(target=print_rows, args=(name,))
        part.start()
        part.join()
        if part.exitcode:
            sys.exit(f"The benchmark {name} failed.")


if __name__ == "__main__":
    main(sys.argv[1:])
