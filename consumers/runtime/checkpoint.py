"""A task's state on disk: a short cut past replaying its topics from the start.

The file is "AMGC", the format version (u2), a CRC-32 of the rest (u4), then one msgpack record.
From version 2, the record may refer to the volumes of `consumers.runtime.shelf`.
"""

import logging
import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from consumers.runtime.shelf import Volumes
from streamer.atomic import replacing
from streamer.bus import codec
from streamer.bus.transport import Lane
from streamer.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
_MAGIC = b"AMGC"
_HEADER = struct.Struct("<4sHI")
_STRETCH_BYTES = 8_000_000  # written between two looks for new input

# A record that was read or written, to be recognised later: topic, partition, offset, CRC-32.
Landmark = tuple[str, int, int, int]


@dataclass(frozen=True)
class Checkpoints:
    folder: Path
    seconds: float = 120
    setting: str = ""  # a checkpoint made under another is not used

    def path(self, task: str) -> Path:
        return self.folder / f"{task}.checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    setting: str  # what the state only makes sense with, such as the grid
    mark: int  # of the last batch that the state holds
    positions: tuple[tuple[str, int, int], ...]  # topic, partition, next offset
    state: Any
    last_read: Landmark | None = None  # tells this stream from another of the same name

    def lies_within(self, extents: Mapping[Lane, range]) -> bool:
        """Whether the topics have come as far as this."""
        ends = {tuple(lane): held.stop for lane, held in extents.items()}
        return all(at <= ends.get((topic, p), at) for topic, p, at in self.positions)


def _previous(path: Path) -> Path:
    return path.with_name(f"{path.name}.previous")


class GaveWayError(Exception):
    """The checkpoint was not written, and the earlier ones are as they were."""


def save(path: Path, checkpoint: Checkpoint, give_way: Callable[[], bool] | None = None) -> None:
    """Write it, and keep the one before in case this one is damaged later."""
    volumes = Volumes(path)
    with replacing(path) as scratch:
        with scratch.open("wb") as stream:
            stream.seek(_HEADER.size)
            checksum = _write(stream, codec.pieces(checkpoint, volumes.reference), give_way)
            stream.seek(0)
            stream.write(_HEADER.pack(_MAGIC, FORMAT_VERSION, checksum))
        for place, volume in volumes.unstored():
            with replacing(place) as copy, copy.open("wb") as stream:
                _write(stream, volume.stretches(), give_way)
        if path.exists():
            path.replace(_previous(path))
    volumes.prune()


def _write(stream: IO[bytes], pieces: Iterable[bytes], give_way: Callable[[], bool] | None) -> int:
    """Returns their CRC-32."""
    checksum = stretch = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
        stretch += stream.write(piece)
        if give_way and stretch > _STRETCH_BYTES:
            if give_way():
                raise GaveWayError
            os.fsync(stream.fileno())  # or all of it would be waited for at the end
            stretch = 0
    return checksum


def load(path: Path) -> Iterator[Checkpoint]:
    """The checkpoints that are intact, newest first. Their state is still untyped."""
    for candidate in (path, _previous(path)):
        try:
            checkpoint = _parse(candidate, Volumes(path))
        except FileNotFoundError:
            continue
        except (OSError, ValueError, struct.error) as error:
            log.warning("%s is unusable (%s), so the topics are replayed instead", candidate, error)
            continue
        yield checkpoint


def _parse(path: Path, volumes: Volumes) -> Checkpoint:
    content = memoryview(path.read_bytes())
    magic, version, checksum = _HEADER.unpack_from(content)
    body = content[_HEADER.size :]
    if magic != _MAGIC or zlib.crc32(body) != checksum:
        raise ValueError("its checksum is wrong")
    if not 1 <= version <= FORMAT_VERSION:
        raise refusal(path, f"its format is {version}, not {FORMAT_VERSION}")
    try:
        return codec.build(Checkpoint, codec.loads(body, volumes.view))
    except ValueError as error:
        raise refusal(path, error) from error


def refusal(path: Path, cause: object) -> InputError:
    """For an intact checkpoint that does not fit. To pass it over would lose what it holds."""
    return InputError(
        path,
        f"this release cannot read its state ({cause}). Run the release that wrote it, or a later "
        "one. Or move it and its .previous away, and lose what is older than the topics.",
    )
