"""The commands that stream files through the consumers."""

from pathlib import Path
from typing import Annotated

import typer

from amagumo.cli.app import app
from amagumo.cli.options import Basins, Broker, Config, Output, Region, Serve, settings_from


def _for_gauges(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Gauges")


@app.command()
def run(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files or folders, in any mix.")
    ],
    output: Output = None,
    broker: Broker = None,
    region: Region = None,
    basins: Basins = None,
    config: Config = None,
    serve: Serve = False,
    arrivals: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of `file` and `arrival`: replay as it would have been live, "
            "and keep the first issues.",
        ),
    ] = None,
    gauges: Annotated[
        list[Path] | None,
        _for_gauges("PATH", "Gauge files or folders to correct the rain with. Repeatable."),
    ] = None,
    stations: Annotated[Path | None, _for_gauges("LIST", "A table of their positions.")] = None,
    column: Annotated[
        list[str] | None, _for_gauges("ROLE=HEADER", "What a column is. Repeatable.")
    ] = None,
    unit: Annotated[str | None, _for_gauges("TEXT", "Such as mm, 0.1mm or in.")] = None,
    interval: Annotated[str | None, _for_gauges("SPAN", "How long each value covers.")] = None,
    stamp: Annotated[
        str | None, _for_gauges("PART", "Whether a time is its start, middle or end.")
    ] = None,
    zone: Annotated[str | None, _for_gauges("TEXT", "Of the times: +07:00, Asia/Jakarta.")] = None,
    missing: Annotated[
        list[str] | None, _for_gauges("CODE", "A value that means missing. Repeatable.")
    ] = None,
) -> None:
    """Turn stored files into products.

    The files are satellites' observations, or else GSMaP, IMERG or other rain grids.
    The region defaults to what the imagery covers. Run again on the same output, it resumes.
    It exits 0 when all was read, 1 when a file was rejected, and 2 when it could not start.
    """
    from amagumo.operations.console import run_aloud

    tables = {
        "stations": stations and stations.absolute(),
        "columns": column or None,
        "unit": unit,
        "interval": interval,
        "stamp": stamp,
        "zone": zone,
        "missing": missing or None,
    }
    settings = settings_from(
        config, output=output, broker=broker, region=region, basins=basins, gauge_tables=tables
    )
    raise typer.Exit(
        run_aloud(paths, settings, serve=serve, arrivals=arrivals, gauges=gauges or ())
    )


@app.command()
def demo(
    output: Output = Path("amagumo-demo"), broker: Broker = None, serve: Serve = False
) -> None:
    """Stream a simulated typhoon from files to maps and alerts. It needs no network."""
    from amagumo.operations.demo import run_demo

    raise typer.Exit(run_demo(settings_from(None, output=output, broker=broker), serve=serve))


@app.command()
def consume(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...",
            help="scans, overpasses, rain, gauges, hourly, microwave, sst, totals, archive, "
            "chances, floods, dashboard, or all (every one but the dashboard). With region.split, "
            "also a region, such as a1, or one of its services, such as rain.a1.",
        ),
    ],
    output: Output = None,
    broker: Broker = None,
    region: Region = None,
    basins: Basins = None,
    config: Config = None,
) -> None:
    """Run services on the topics until stopped."""
    from amagumo.operations.consume import consume_until_stopped

    settings = settings_from(config, output=output, broker=broker, region=region, basins=basins)
    consume_until_stopped(names, settings)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe any supported file, in physical units."""
    from amagumo.inspection import as_json, as_text, describe

    print((as_json if json else as_text)(describe(file)))
