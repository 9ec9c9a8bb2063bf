"""What the streamer asks of input before it reads it: what it is, and whether its date can be."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from streamer import cores
from streamer.bus.messages import Message
from streamer.errors import InputError, encodable
from streamer.readers import InputFile, Probe, reader_for, reading
from streamer.readers.file import RefusedError

_CLOCK_ERROR = timedelta(hours=3)  # allowed between this machine's clock and a file's
FORECAST_RANGE = timedelta(days=17)  # GFS runs to 16
_SAMPLE_BYTES = 65_536
_MOST_UNPACKERS = 8

# The format, facts and messages of some input. Raises InputError.
Content = Callable[[], tuple[str, Probe, Iterable[Message]]]


def file_key(path: Path) -> str:
    """Identifies a file by its name, its size and both its ends, wherever it lies."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            return encodable(path.name)
        with path.open("rb") as stream:
            ends = hashlib.sha256(stream.read(_SAMPLE_BYTES))
            stream.seek(max(size - _SAMPLE_BYTES, 0))
            ends.update(stream.read())
    except OSError:
        return encodable(path.name)
    return f"{encodable(path.name)}:{size}:{ends.hexdigest()[:16]}"


def opened(
    paths: Iterable[Path], warm: Callable[[InputFile], object]
) -> Iterator[InputFile | InputError]:
    """Each file in turn, while threads unpack the next few with `warm`."""
    return cores.map_ahead(partial(_open, warm=warm), paths, _MOST_UNPACKERS)


def _open(path: Path, warm: Callable[[InputFile], object]) -> InputFile | InputError:
    try:
        with reading(path.name):
            file = InputFile(path)
            if file.compression:
                warm(file)
    except InputError as error:
        return error
    return file


def contents(paths: Iterable[Path]) -> Iterator[Content]:
    """Each file's in turn, while threads unpack the next few.

    They also read those of Himawari. Other formats' libraries are for one thread at a time.
    """
    from streamer.readers import hsd

    def prepare(path: Path) -> Content:
        file, ready = _open(path, InputFile.content), None
        with suppress(Exception):  # it is read again in its turn, which reports the fault
            if isinstance(file, InputFile) and hsd.recognises(file):
                ready = list(hsd.read(file))

        def content() -> tuple[str, Probe, Iterable[Message]]:
            name, facts = probe(file)
            assert isinstance(file, InputFile)
            reader = reader_for(file)
            return name, facts, ready if ready and reader is hsd else reader.read(file)

        return content

    return cores.map_ahead(prepare, paths, _MOST_UNPACKERS)


def probe(file: InputFile | InputError) -> tuple[str, Probe]:
    """A file's format and time. Raises InputError if it is unusable or stamped in the future."""
    if isinstance(file, InputError):
        raise file
    reader = reader_for(file)
    with reading(file.name):
        facts = reader.probe(file)
    if facts.start:
        check_not_future(file.name, facts.start, FORECAST_RANGE if facts.lead else _CLOCK_ERROR)
    return reader.__name__.rpartition(".")[2], facts


def check_not_future(source: str, stamp: datetime, allowed: timedelta = _CLOCK_ERROR) -> None:
    if stamp > datetime.now(UTC) + allowed:
        cause = f"it is stamped {stamp:%Y-%m-%d %H:%M} UTC, which is in the future."
        raise RefusedError(source, f"{cause} Check the sender's clock and this one.", "future")


def check_age(source: str, message: Message, longest_age: timedelta | None) -> None:
    """Refuse a satellite's old observation. Old gauge reports and analyses are still of use."""
    if not longest_age or message.destination() not in ("scans", "overpasses", "sounders"):
        return
    if (stamp := message.observed()) and stamp < datetime.now(UTC) - longest_age:
        cause = (
            f"it is stamped {stamp:%Y-%m-%d %H:%M} UTC, too long ago for a live stream. Give it to "
            '`amagumo run`, or rehearse with sources.clock = "data", on another output folder.'
        )
        raise RefusedError(source, cause, "too_late")
