"""Replacing a file so that a reader sees the old one or the new one, never a part."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _scratch(path: Path) -> Path:
    """One fixed name, so that what a killed writer leaves is overwritten by the next."""
    return path.with_name(f".{path.name}.part")


def tidy(path: Path) -> None:
    """Remove what a killed writer left of a file that may not be written again."""
    with suppress(OSError):
        _scratch(path).unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path to write. It becomes `path` when the block ends without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch(path)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for other writers in this folder. A file system that has no locks gives no guard."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
