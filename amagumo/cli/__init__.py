"""The command line. Its modules import the heavy parts only inside a command."""

import importlib
import io
import pkgutil
import sys

import typer

from amagumo.cli.app import app
from streamer.allocator import collect_seldom
from streamer.errors import BusError, FencedError, InputError

CANNOT_START = 2


def commands() -> typer.Typer:
    # `stream` comes first, so that its commands head the help.
    for name in ["stream", *(module.name for module in pkgutil.iter_modules(__path__))]:
        importlib.import_module(f"{__name__}.{name}")
    return app


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal cannot show ° or µ
    if arguments is None:
        collect_seldom()
    try:
        commands()(arguments, prog_name="amagumo")
    except (InputError, BusError, FencedError, OSError) as error:
        from amagumo.operations.tail import printable

        named = isinstance(error, OSError) and error.filename
        text = f"{error.filename}: {error.strerror}." if named else error  # type: ignore[union-attr]
        if isinstance(error, InputError):  # its cause may have several lines, and a name may not
            text = f"{printable(error.source)}: {error.cause}"
        print(*map(printable, f"amagumo: {text}".split("\n")), sep="\n", file=sys.stderr)
        sys.exit(CANNOT_START)
