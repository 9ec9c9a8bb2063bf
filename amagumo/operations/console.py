"""What `amagumo run` and `amagumo demo` show: progress, then a summary."""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from amagumo.operations.floods import watch_findings
from amagumo.operations.gauges import gauge_findings
from amagumo.operations.monitoring import log_errors_only, serving
from amagumo.operations.pipeline import Outcome, Replay, Watcher, replaying
from amagumo.operations.services import NAMES, PROCESSING
from amagumo.operations.stopping import stop_requests
from amagumo.operations.tail import printable
from amagumo.settings import Settings
from consumers.maps.catalogue import FIRST_ISSUES

SOME_REJECTED = 1
_LISTED = 12  # lines of one kind in the summary
_PLAIN_SECONDS = 10  # between lines of progress, when there is no terminal


def run_aloud(
    paths: Sequence[Path],
    settings: Settings,
    *,
    serve: bool = False,
    simulated: bool = False,
    arrivals: Path | None = None,
    gauges: Sequence[Path] = (),
) -> int:
    """Returns the exit status."""
    started = time.monotonic()
    log_errors_only()
    names = NAMES if serve else PROCESSING
    with (
        replaying(
            paths,
            settings,
            names=names,
            simulated=simulated,
            arrivals=arrivals,
            gauges=gauges,
            partnered=True,
        ) as replay,
        serving(settings.monitoring, replay.worker.problems),
    ):
        outcome = play_aloud(replay)
        for line in _summary(outcome, settings.output, time.monotonic() - started):
            print(printable(line))
        for line in some([*watch_findings(replay.bus)]) if settings.floods.watch_chance else ():
            print(printable(line))
        for name, text in gauge_findings(replay.bus) if replay.settings.gauges.enabled else ():
            print(printable(f"Gauges: {name}: {text}"))
        for line in problems(outcome):
            print(printable(line), file=sys.stderr)
        if serve:
            print("Serving the dashboard. Press Ctrl-C to stop.", flush=True)
            with stop_requests() as stop:
                replay.worker.run(stop)
    return 0 if outcome.clean else SOME_REJECTED


def play_aloud(replay: Replay) -> Outcome:
    with _progress(sum(each.files for each in replay.plan.arrivals)) as watch:
        return replay.play(watch, partial(import_module, "consumers.products.quicklook"))


@contextmanager
def _progress(files: int) -> Iterator[Watcher]:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), "files", TimeElapsedColumn()
    said = time.monotonic()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Starting", total=files)

        def watch(through: int, clock: datetime | None) -> None:
            nonlocal said
            doing = f"{clock:%Y-%m-%d %H:%M} UTC" if clock else "Streaming"
            bar.update(task, completed=through, description=doing)
            if not console.is_terminal and time.monotonic() - said > _PLAIN_SECONDS:
                said = time.monotonic()
                print(f"{doing}: {through} of {files} files", file=sys.stderr)

        yield watch


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _summary(outcome: Outcome, output: Path, seconds: float) -> Iterator[str]:
    parts = [f"Read {counted(outcome.read, 'file')} in {seconds:.1f} s"]
    if outcome.earlier:
        parts.append(f"{outcome.earlier:,} had been read before")
    if outcome.rejected_files:
        parts.append(f"{len(outcome.rejected_files):,} rejected")
    yield f"{'; '.join(parts)}."
    kept = (path.relative_to(output) for path in output.glob("[!.]*/**/*.nc"))
    maps = Counter(path.parts[0] for path in kept)
    first_issues = maps.pop(FIRST_ISSUES, 0)
    written = {f"{folder}/": counted(count, "map") for folder, count in sorted(maps.items())}
    if (output / "basins" / "rain.csv").exists():
        written["basins/rain.csv"] = "rain over each basin"
        if (output / "basins" / "outlook.csv").exists():
            written["basins/outlook.csv"] = "each basin's chances"
        alerts = list(output.glob("alerts/*.xml"))
        written["alerts/"] = counted(len(alerts), "message")
    yield f"In {output}:" if written else "There are no products."
    yield from (f"  {name:30} {what}" for name, what in written.items())
    if first_issues:
        yield f"The maps as first issued are in {output / FIRST_ISSUES}."
    if maps:
        from consumers.products.quicklook import draw_quicklook

        if picture := draw_quicklook(output):
            yield f"Picture: {picture}"
    yield from some([f"Note: {notice.source}: {notice.text}" for notice in outcome.notices])


def problems(outcome: Outcome) -> Iterator[str]:
    yield from (f"Rejected: {path}: {cause}" for path, cause in outcome.rejected_files)
    lines: dict[str, list[str]] = {"Too late": [], "Not used": []}
    for record in outcome.rejected_records:
        title = "Too late" if record.reason == "too_late" else "Not used"
        lines[title].append(f"{title}: {record.source}: {record.cause}")
    for alike in lines.values():
        yield from some(alike)


def some(lines: list[str]) -> Iterator[str]:
    distinct = list(dict.fromkeys(lines))
    yield from distinct[:_LISTED]
    if len(distinct) > _LISTED:
        yield f"  and {len(distinct) - _LISTED:,} more like these"
