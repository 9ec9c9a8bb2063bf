"""Bytes that are seldom read, kept in files in place of memory.

Twelve hours of the globe's imagery and rain come to 3 GB, and only late input needs them. Shelved
bytes are a view of a mapped file, and read like the bytes that they replace. A checkpoint stores
each such volume once, and after that only names it.
"""

import logging
import mmap
import re
import struct
import tempfile
import threading
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, TypeVar, cast
from weakref import WeakSet

import numpy as np

log = logging.getLogger(__name__)

T = TypeVar("T")

LEAST_BYTES = 8_000_000  # are worth a volume
_MOST_VOLUMES = 250  # since each keeps a file open
_STRETCH_BYTES = 2**22
_PLACE = struct.Struct("<QQ")  # a view's offset and length, before its volume's name


class Volume(mmap.mmap):
    name: str  # ends with its CRC-32
    address: int

    def release(self) -> None:
        """Leave the pages that have been read to the system's file cache."""
        self.madvise(mmap.MADV_DONTNEED)

    def stretches(self) -> Iterator[bytes]:
        for start in range(0, len(self), _STRETCH_BYTES):
            stretch = self[start : start + _STRETCH_BYTES]
            self.release()
            yield stretch


_volumes, _lock = WeakSet[Volume](), threading.Lock()


def _mapped(file: IO[bytes], name: str) -> Volume:
    volume = Volume(file.fileno(), 0, access=mmap.ACCESS_READ)
    volume.name, volume.address = name, _address(volume)
    with _lock:
        _volumes.add(volume)
    return volume


def shelved(folder: Path, pieces: Sequence[bytes]) -> Sequence[bytes]:
    """The same bytes from a nameless file in `folder`, unless they are few or it has no room."""
    if sum(map(len, pieces)) < LEAST_BYTES or len(_volumes) >= _MOST_VOLUMES:
        return pieces
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            checksum = 0
            for piece in pieces:
                checksum = zlib.crc32(piece, checksum)
                file.write(piece)
            file.flush()
            whole = memoryview(_mapped(file, f"{uuid.uuid4().hex[:16]}-{checksum:08x}"))
    except OSError as error:
        log.warning("%s: older input stays in memory (%s)", folder, error)
        return pieces
    ends = accumulate(map(len, pieces))
    return [cast(bytes, whole[end - len(x) : end]) for x, end in zip(pieces, ends, strict=True)]


def put_away(
    folder: Path, tables: Iterable[dict[Any, T]], is_due: Callable[[T], bool] = lambda _: True
) -> None:
    """Shelve the bytes in the frozen records of these tables, which then hold equal records."""
    loose = [
        (table, key, record)
        for table in tables
        for key, record in table.items()
        if is_due(record) and isinstance(next(_pieces(record), None), bytes)
    ]
    pieces = [piece for *_, record in loose for piece in _pieces(record)]
    if (views := shelved(folder, pieces)) is not pieces:
        supply = iter(views)
        for table, key, record in loose:
            table[key] = _made_of(record, supply)


def _parts(record: Any) -> Mapping[Any, Any]:
    return record if isinstance(record, dict) else vars(record) if is_dataclass(record) else {}


def _pieces(record: Any) -> Iterator[bytes]:
    if isinstance(record, bytes | memoryview):
        yield cast(bytes, record)
    for part in _parts(record).values():
        yield from _pieces(part)


def _made_of(record: Any, pieces: Iterator[bytes]) -> Any:
    if isinstance(record, bytes | memoryview):
        return next(pieces)
    parts = _parts(record).items()
    new = {name: made for name, part in parts if (made := _made_of(part, pieces)) is not part}
    if not new:
        return record
    return record | new if isinstance(record, dict) else replace(record, **new)


def release() -> None:
    with _lock:
        volumes = list(_volumes)
    for volume in volumes:
        volume.release()


def _address(content: memoryview | Volume) -> int:
    return int(np.frombuffer(content, np.uint8).__array_interface__["data"][0])


class References:
    """Stand for shelved bytes in one stored state, and keep their volumes open."""

    def __init__(self) -> None:
        self._named: dict[str, Volume] = {}

    def reference(self, view: memoryview) -> bytes | None:
        """None for a view of anything else."""
        if not (view and isinstance(volume := view.obj, Volume)):
            return None
        self._named[volume.name] = volume
        return _PLACE.pack(_address(view) - volume.address, len(view)) + volume.name.encode()

    def view(self, reference: bytes) -> memoryview:
        offset, length = _PLACE.unpack_from(reference)
        return memoryview(self._volume(reference[_PLACE.size :].decode()))[offset : offset + length]

    def _volume(self, name: str) -> Volume:
        return self._named[name]


class Volumes(References):
    """The volumes of one checkpoint, which are files beside it."""

    def __init__(self, checkpoint: Path) -> None:
        super().__init__()
        self._checkpoint = checkpoint
        self._last = checkpoint.with_name(f"{checkpoint.name}.volumes")  # those of the one before

    def _path(self, name: str) -> Path:
        return self._checkpoint.with_name(f"{self._checkpoint.name}.{name}.volume")

    def unstored(self) -> list[tuple[Path, Volume]]:
        """Of those that have been referred to."""
        paths = ((self._path(name), volume) for name, volume in self._named.items())
        return [(path, volume) for path, volume in paths if not path.exists()]

    def prune(self) -> None:
        """Once this checkpoint is written, remove what neither it nor the one before needs."""
        before = self._last.read_text(errors="replace").split() if self._last.exists() else []
        kept = {*self._named, *before}
        ours = re.compile(rf"\.?{re.escape(self._checkpoint.name)}\.([\w-]+)\.volume(\.part)?")
        for path in self._checkpoint.parent.iterdir():
            if (found := ours.fullmatch(path.name)) and found[1] not in kept:
                path.unlink(missing_ok=True)
        if self._named or before:
            self._last.write_text("\n".join(self._named))

    def _volume(self, name: str) -> Volume:
        """Raises OSError if it is gone or damaged."""
        if name not in self._named:
            self._named[name] = self._opened(name)
        return self._named[name]

    def _opened(self, name: str) -> Volume:
        path, checksum = self._path(name), 0
        if not path.exists():
            raise OSError(f"{path.name} is gone")
        with path.open("rb") as file:
            while stretch := file.read(_STRETCH_BYTES):
                checksum = zlib.crc32(stretch, checksum)
            if not name.endswith(f"-{checksum:08x}"):
                raise OSError(f"{path.name} is damaged")
            return _mapped(file, name)
