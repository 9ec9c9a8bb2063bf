"""The command that runs a past period again."""

import sys
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amagumo.cli.app import app
from amagumo.cli.options import Basins, Broker, Config, Output, Region, settings_from
from streamer.errors import InputError

if TYPE_CHECKING:
    from amagumo.operations.reprocess import Reprocessed

_SHORT_SPIN_UP = timedelta(hours=6)


@app.command()
def reprocess(
    since: Annotated[str, typer.Option("--from", metavar="TIME", help="Its start, in UTC.")],
    until: Annotated[str, typer.Option("--to", metavar="TIME", help="Its end, which is left out.")],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PATH]...", help="By default, the files that were read before."),
    ] = None,
    output: Output = None,
    broker: Broker = None,
    region: Region = None,
    basins: Basins = None,
    config: Config = None,
    gauges: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Gauge files, in place of the earlier. Repeatable."),
    ] = None,
    add: Annotated[
        bool, typer.Option("--add", help="Use the earlier files as well as those given.")
    ] = False,
    spin_up: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS", min=0, max=3650, help="Begin so long before: 10, or 60 with gauges."
        ),
    ] = None,
    fewer_inputs: Annotated[
        bool,
        typer.Option("--fewer-inputs", help="Files are left out on purpose, as bad ones are."),
    ] = False,
) -> None:
    """Run a past period again, and issue it as revisions of the maps, totals and basin series.

    It raises no alerts, and may run beside the stream. After a kill, run it again.
    It exits 1 when a file was rejected or a map would have been made worse.
    """
    from amagumo.arguments import moment_of
    from amagumo.operations import console
    from amagumo.operations import reprocess as operation
    from amagumo.operations.monitoring import log_errors_only
    from amagumo.operations.tail import printable
    from streamer.clock import EPOCH, HOUR, floor_time

    first, end = moment_of(since, "--from"), moment_of(until, "--to")
    assert first and end
    if end <= first:
        raise InputError("--to", "it must be after --from. For one day, give the next day's date.")
    request = operation.Request(
        *(floor_time(first, HOUR), end + (EPOCH - end) % HOUR, paths or (), gauges or (), add),
        spin_up=None if spin_up is None else timedelta(days=spin_up),
        fewer_inputs=fewer_inputs,
    )
    settings = settings_from(config, output=output, broker=broker, region=region, basins=basins)
    log_errors_only()
    done = operation.reprocess(request, settings)
    print(*map(printable, _summary(done)), sep="\n")
    for line in (*console.problems(done.outcome), *_withheld(done)):
        print(printable(line), file=sys.stderr)
    is_clean = done.outcome.clean and not done.issued.tally.withheld
    raise typer.Exit(0 if is_clean else console.SOME_REJECTED)


def _summary(done: "Reprocessed") -> Iterator[str]:
    from amagumo.operations.console import counted, some

    tally, hours = done.issued.tally, done.spin_up / timedelta(hours=1)
    yield f"Ran the period again, after a spin-up of {hours:,.0f} h."
    for product in sorted(tally.revised | tally.same):
        yield f"  {product:34} {tally.revised[product]:,} revised, {tally.same[product]:,} the same"
    if done.issued.basin_hours:
        yield f"  {'basins/rain.csv':34} {counted(done.issued.basin_hours, 'hour')} revised"
    if done.issued.uncovered:
        yield f"Note: no files cover {counted(done.issued.uncovered, 'hour')}, left as before."
    if done.cut_at:
        yield f"Note: the period ends at {done.cut_at:%F %R} UTC, as far as the stream has come."
    if done.spin_up < _SHORT_SPIN_UP:
        yield "Note: the first hours are better with files from before the period."
    yield from some([f"Note: {notice.source}: {notice.text}" for notice in done.outcome.notices])


def _withheld(done: "Reprocessed") -> Iterator[str]:
    from amagumo.operations.console import some

    if withheld := done.issued.tally.withheld:
        yield from some(
            [
                f"Kept: {name} of {at:%F %R}, as the new one has {lack}."
                for name, at, lack in withheld
            ]
        )
        yield "Give all the files from before the period to after it, or use --add."
