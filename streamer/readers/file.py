"""An input file, unpacked in memory if it is compressed."""

import bz2
import copy
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isal import isal_zlib

from streamer import limits
from streamer.errors import InputError, os_errors

if TYPE_CHECKING:
    import h5py

HEAD_BYTES = 65_536
_CHUNK_BYTES = 262_144
_PIECE_BYTES = 8 * 1024**2
_QUICK_BZIP2_FROM = 200_000  # bytes; a smaller file does not repay loading the kernels
_FIRST_BLOCK_BYTES = 1_000_000  # of bzip2, even if it packs nothing
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class RefusedError(InputError):
    """An input error with a reason for the metrics, other than "unreadable"."""

    def __init__(self, source: str, cause: str, reason: str) -> None:
        super().__init__(source, cause)
        self.reason = reason


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Report whatever a damaged file makes a reader or its library raise as an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"it is damaged, or laid out in an unknown way ({type(error).__name__}: {error})."
        raise InputError(name, cause) from error


class InputFile:
    # The setting `stream.bzip2`. Its variable also reaches the commands that load no settings.
    bzip2_decoder = os.environ.get("AMAGUMO_STREAM__BZIP2") or "own"

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        with os_errors(self.name, "it cannot be opened"):
            if path.exists() and not path.is_file():
                raise InputError(self.name, "it is not a regular file.")
            self.size = path.stat().st_size
            with path.open("rb") as stream:
                magic = stream.read(3)
        if not self.size:
            raise RefusedError(self.name, "the file is empty. Download it again.", "empty")
        if self.size > limits.FILE_BYTES:
            cause = f"its {self.size:,} bytes are past the limit of {limits.FILE_BYTES:,}."
            raise RefusedError(self.name, cause, "too_large")
        self.compression = {b"BZh": "bzip2", b"\x1f\x8b\x08": "gzip"}.get(magic)
        self._content: bytes | None = None

    @cached_property
    def head(self) -> bytes:
        """The first 64 kB, unpacked."""
        if self._content is not None:
            return self._content[:HEAD_BYTES]
        with self.path.open("rb") as stream:
            if self.compression is None:
                return stream.read(HEAD_BYTES)
            if self._is_quick(self.compression):
                from streamer.readers import bzip2

                if head := bzip2.head(stream.read(_FIRST_BLOCK_BYTES), HEAD_BYTES):
                    return head
                stream.seek(0)
            return self.unpack(stream, self.compression, HEAD_BYTES)

    def content(self) -> bytes:
        """All of it, unpacked. Other threads run meanwhile."""
        if self._content is None:
            with self.path.open("rb") as stream:
                compression = self.compression
                self._content = self.unpack(stream, compression) if compression else stream.read()
        return self._content

    def forget(self) -> None:
        """Let go of what has been read."""
        self._content = None
        self.__dict__.pop("head", None)

    def afresh(self) -> "InputFile":
        """The same file, so that what is read through it is not held by this one."""
        return copy.copy(self)

    @property
    def is_hdf5(self) -> bool:
        """True for netCDF-4 as well. A user block may push the signature to 512, 1024, …"""
        offsets = (0, *(512 << power for power in range(7)))
        return any(self.head.startswith(_HDF5_SIGNATURE, offset) for offset in offsets)

    @contextmanager
    def hdf5(self) -> Iterator["h5py.File"]:
        import h5py

        try:
            source = io.BytesIO(self.content()) if self.compression else self.path
            with h5py.File(source, "r", locking=False) as file:
                yield file
        except OSError as error:
            state = "is cut short" if "truncated" in str(error) else f"is damaged ({error})"
            raise InputError(self.name, f"the HDF5 file {state}. Download it again.") from error

    @contextmanager
    def netcdf(self) -> Iterator[Any]:
        """A netCDF4 Dataset, of the classic formats or of netCDF-4."""
        import netCDF4

        memory = self.content() if self.compression else None
        with os_errors(self.name, "the netCDF file is damaged or cut short", "Download it again."):
            dataset = netCDF4.Dataset(self.name if memory else self.path, memory=memory)
        with dataset:
            # The library reads zeros from beyond the end of a classic file.
            if self.head.startswith(b"CDF"):
                held = sum(v.size * v.dtype.itemsize for v in dataset.variables.values())
                if held > (len(memory) if memory else self.size):
                    raise InputError(self.name, "the netCDF file is cut short. Download it again.")
            yield dataset

    def unpack(self, stream: io.BufferedIOBase, compression: str, most: int | None = None) -> bytes:
        """Unpack "bzip2" or "gzip" from `stream`: all of it, or the first `most` bytes."""
        if most is not None:
            return b"".join(self._pieces(stream, compression, most))
        start = stream.tell()
        unmeasured = min(limits.UNMEASURED_BYTES, limits.UNPACKED_BYTES)
        if (content := self._within(stream, compression, unmeasured)) is not None:
            return content
        # Neither format states its size reliably, so a large file is measured before it is held.
        stream.seek(start)
        size = sum(map(len, self._pieces(stream, compression, limits.UNPACKED_BYTES + 1)))
        stream.seek(start)
        if size > limits.UNPACKED_BYTES or not (content := self._within(stream, compression, size)):
            cause = f"it unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes."
            raise RefusedError(self.name, cause, "too_large")
        return content

    def _is_quick(self, compression: str) -> bool:
        large = self.size >= _QUICK_BZIP2_FROM
        return compression == "bzip2" and self.bzip2_decoder == "own" and large

    def _within(self, stream: io.BufferedIOBase, compression: str, most: int) -> bytes | None:
        """All of it, or None if that is more than `most` bytes."""
        if self._is_quick(compression):
            from streamer.readers import bzip2

            whole = stream.read()
            if unpacked := bzip2.unpack(whole, most):
                return unpacked
            stream = io.BytesIO(whole)
        pieces = list(self._pieces(stream, compression, most + 1))
        return b"".join(pieces) if sum(map(len, pieces)) <= most else None

    def _pieces(self, stream: io.BufferedIOBase, compression: str, room: int) -> Iterator[bytes]:
        """The first `room` bytes, a few megabytes at a time."""
        unpacker: Any = None
        packed, drained = b"", True
        # Parallel compressors write many streams, one after another.
        while room and (not drained or (packed := packed or stream.read(_CHUNK_BYTES))):
            if unpacker is None or unpacker.eof:
                if unpacker and not packed.strip(b"\0"):
                    packed = b""
                    continue
                unpacker = (
                    bz2.BZ2Decompressor() if compression == "bzip2" else isal_zlib.decompressobj(31)
                )
            wanted = min(room, _PIECE_BYTES)
            try:
                piece = unpacker.decompress(packed, wanted)
            except (OSError, isal_zlib.error) as error:  # type: ignore[misc]
                cause = f"the {compression} stream is damaged. Download it again."
                raise InputError(self.name, cause) from error
            room -= len(piece)
            drained = unpacker.eof or len(piece) < wanted
            # zlib hands back the input that it has not used yet; bz2 keeps it.
            unused = getattr(unpacker, "unconsumed_tail", b"")
            packed = unpacker.unused_data if unpacker.eof else unused
            yield piece
        if room and not (unpacker and unpacker.eof):
            raise InputError(
                self.name,
                f"the {compression} stream ends early ({self.size / 1000:.0f} kB read). "
                "Download it again.",
            )
