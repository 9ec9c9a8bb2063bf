"""The embedded log: topics in one SQLite file, for the processes of one machine."""

import math
import sqlite3
import threading
import time
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from itertools import chain
from pathlib import Path

from streamer.bus.settings import BusSettings
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Lane, Outgoing, Progress, Record
from streamer.errors import BusError, FencedError, InputError
from streamer.upgrades import SqlSteps

_UPGRADES: SqlSteps = ()
FORMAT_VERSION = len(_UPGRADES) + 1
_POLL_BYTES = 8_000_000  # per lane
_POLL_RECORDS = 2000
_WAL_PAGES = 1000  # in the write-ahead log, from which a commit moves them into the file
_LARGE_BYTES = 16_000_000  # of a commit that leaves that to a thread
_MEMBER_SECONDS = 30  # a member silent for this long has died
# A jump of the stream's clock ages records by no more than this, so that input from another
# year does not empty the log.
_LONGEST_JUMP_SECONDS = 12 * 3600

_SCHEMA = (
    """CREATE TABLE lanes (topic TEXT, part INT, first INT, next INT,
        PRIMARY KEY (topic, part)) WITHOUT ROWID""",
    "CREATE TABLE records (topic TEXT, part INT, position INT, stamp REAL, value BLOB)",
    "CREATE UNIQUE INDEX record_order ON records (topic, part, position, stamp)",
    "CREATE TABLE writers (name TEXT PRIMARY KEY, epoch INT) WITHOUT ROWID",
    """CREATE TABLE progress (grp TEXT, topic TEXT, part INT, position INT, mark TEXT,
        PRIMARY KEY (grp, topic, part)) WITHOUT ROWID""",
    "CREATE TABLE members (grp TEXT, id TEXT, seen REAL, PRIMARY KEY (grp, id)) WITHOUT ROWID",
    "CREATE TABLE clock (time REAL, age REAL)",
    "INSERT INTO clock VALUES (NULL, 0)",
)


class EmbeddedBus:
    def __init__(self, settings: BusSettings, path: Path, *, create: bool = True) -> None:
        self.settings, self._path = settings, path
        self._lock = threading.RLock()
        self._mover: threading.Thread | None = None
        if not create and not path.exists():
            raise InputError(path, "there is no embedded log here. Name the output or a broker.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                path, settings.timeout_seconds, isolation_level=None, check_same_thread=False
            )
            self._prepare(create)
            self.refresh()
        except (OSError, sqlite3.Error, BusError) as error:
            cause = error.__cause__ or error
            raise InputError(path, f"the embedded log cannot be opened ({cause}).") from error

    def refresh(self) -> None:
        with self.connection() as db:
            counts = dict(db.execute("SELECT topic, count(*) FROM lanes GROUP BY topic"))
        self._lanes = {name: [Lane(name, p) for p in range(counts.get(name, 0))] for name in TOPICS}

    def _prepare(self, create: bool) -> None:
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            cause = f"its format {version} is newer than this release's {FORMAT_VERSION}. Upgrade."
            raise InputError(self._path, cause)
        if not create:
            return
        self._db.execute("PRAGMA page_size = 16384")
        self._use_wal()
        # A power cut may lose the last commits, each as a whole. The streamer then sends again.
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute("PRAGMA journal_size_limit = 67108864")
        self._db.execute("PRAGMA secure_delete = OFF")  # Debian's SQLite would write zeros
        with self.transaction() as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            for statement in chain(*_UPGRADES[version - 1 :]) if version else _SCHEMA:
                db.execute(statement)
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            known = dict(db.execute("SELECT topic, count(*) FROM lanes GROUP BY topic"))
            split = known.get("scans", self.settings.partitions)
            db.executemany(
                "INSERT OR IGNORE INTO lanes VALUES (?, ?, 0, 0)",
                [(t.name, p) for t in TOPICS.values() for p in range(split if t.split else 1)],
            )

    def _use_wal(self) -> None:
        # SQLite does not wait for this lock, and services that start together all want it.
        for _ in range(50):
            with suppress(sqlite3.OperationalError):
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            time.sleep(0.05)
        self._db.execute("PRAGMA journal_mode = WAL")

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                yield self._db
            except sqlite3.Error as error:
                raise BusError(f"{self._path}: {error}") from error

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self.connection() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield db

    @contextmanager
    def large_transaction(self) -> Iterator[sqlite3.Connection]:
        """A thread moves its pages into the file, which takes twice as long as the commit."""
        with self.connection() as db:
            self._await_mover()
            db.execute("PRAGMA wal_autocheckpoint = 0")
            try:
                with self.transaction():
                    yield db
            finally:
                db.execute(f"PRAGMA wal_autocheckpoint = {_WAL_PAGES}")
            self._mover = threading.Thread(target=self._move_pages, name="log")
            self._mover.start()

    def _move_pages(self) -> None:
        """If it fails, the pages stay where they are safe, and the next commit tries again."""
        address = f"{self._path.absolute().as_uri()}?mode=rw"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as db:
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def _await_mover(self) -> None:
        if self._mover:
            self._mover.join()

    def lanes(self, topic: str) -> list[Lane]:
        return self._lanes[topic]

    def extents(self, lanes: Iterable[Lane]) -> dict[Lane, range]:
        query = "SELECT first, next FROM lanes WHERE topic = ? AND part = ?"
        with self.connection() as db:
            return {lane: range(*db.execute(query, lane).fetchone()) for lane in lanes}

    def reader(self, positions: Mapping[Lane, int]) -> "_Reader":
        return _Reader(self, positions)

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def writer(self, name: str) -> "_Writer":
        return _Writer(self, name)

    def committed(self, group: str, lane: Lane, *, wait: bool = True) -> tuple[int, str] | None:
        query = "SELECT position, mark FROM progress WHERE grp = ? AND topic = ? AND part = ?"
        with self.connection() as db:
            row: tuple[int, str] | None = db.execute(query, (group, *lane)).fetchone()
        return row

    def join(self, group: str, topic: str) -> "_Membership":
        return _Membership(self, group, len(self.lanes(topic)))

    def expire(
        self, now: datetime, spare: Collection[str] = (), ends: Mapping[Lane, int] | None = None
    ) -> None:
        with self.transaction() as db:
            then, age = db.execute("SELECT time, age FROM clock").fetchone()
            if then is not None:
                if now.timestamp() < then:  # another process has seen a later tick
                    return
                age += min(now.timestamp() - then, _LONGEST_JUMP_SECONDS)
            db.execute("UPDATE clock SET time = ?, age = ?", (now.timestamp(), age))
            for topic in TOPICS.keys() - set(spare):
                oldest = age - self.settings.retention(topic).total_seconds()
                for lane in self.lanes(topic):
                    self._trim(db, lane, oldest, (ends or {}).get(lane, math.inf))

    @staticmethod
    def _trim(db: sqlite3.Connection, lane: Lane, oldest: float, end: float) -> None:
        within = "topic = ? AND part = ?"
        (last,) = db.execute(
            f"SELECT max(position) FROM records WHERE {within} AND stamp < ? AND position < ?",
            (*lane, oldest, end),
        ).fetchone()
        if last is not None:
            db.execute(f"DELETE FROM records WHERE {within} AND position <= ?", (*lane, last))
            db.execute(f"UPDATE lanes SET first = ? WHERE {within}", (last + 1, *lane))

    def close(self) -> None:
        with self._lock:
            self._await_mover()
            self._db.close()


class _Reader:
    def __init__(self, bus: EmbeddedBus, positions: Mapping[Lane, int]) -> None:
        self._bus, self._positions = bus, dict(positions)

    def poll(self, seconds: float = 0, skip: Collection[Lane] = ()) -> list[Record]:
        deadline = time.monotonic() + seconds
        while True:
            records = [r for lane in self._positions if lane not in skip for r in self._next(lane)]
            if records or time.monotonic() >= deadline:
                self._positions.update({record.lane: record.offset + 1 for record in records})
                return records
            time.sleep(min(0.05, seconds))

    def _next(self, lane: Lane) -> list[Record]:
        records, size, wanted = [], 0, self._positions[lane]
        with self._bus.connection() as db:
            rows = db.execute(
                "SELECT position, value FROM records WHERE topic = ? AND part = ? "
                "AND position >= ? ORDER BY position LIMIT ?",
                (*lane, wanted, _POLL_RECORDS),
            )
            for offset, value in rows:
                records.append(Record(lane, offset, value))
                size += len(value)
                if size > _POLL_BYTES:
                    break
            rows.close()
        if records and records[0].offset != wanted:
            raise BusError(f"{lane.topic}/{lane.partition}: offset {wanted} has expired")
        return records

    def position(self, lane: Lane) -> int:
        return self._positions[lane]

    def lag(self) -> int:
        extents = self._bus.extents(self._positions)
        return sum(extents[lane].stop - position for lane, position in self._positions.items())

    def close(self) -> None:
        """It holds nothing of its own."""


class _Writer:
    def __init__(self, bus: EmbeddedBus, name: str) -> None:
        self._bus, self._name = bus, name
        with bus.transaction() as db:
            self._epoch = self._newest_epoch(db) + 1
            db.execute("INSERT OR REPLACE INTO writers VALUES (?, ?)", (name, self._epoch))

    def _newest_epoch(self, db: sqlite3.Connection) -> int:
        row = db.execute("SELECT epoch FROM writers WHERE name = ?", (self._name,)).fetchone()
        return int(row[0]) if row else 0

    def commit(self, records: Sequence[Outgoing], progress: Progress | None = None) -> None:
        large = sum(len(value) for _, value in records) > _LARGE_BYTES
        with self._bus.large_transaction() if large else self._bus.transaction() as db:
            if self._newest_epoch(db) != self._epoch:
                raise FencedError(f"{self._name} is fenced off: a newer process has taken it over")
            for lane, value in records:
                db.execute(
                    "INSERT INTO records SELECT topic, part, next, age, ? FROM lanes, clock "
                    "WHERE topic = ? AND part = ?",
                    (value, *lane),
                )
                db.execute("UPDATE lanes SET next = next + 1 WHERE topic = ? AND part = ?", lane)
            if progress:
                db.executemany(
                    "INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?, ?)",
                    [
                        (progress.group, *lane, position, progress.mark)
                        for lane, position in progress.positions.items()
                    ],
                )

    def close(self) -> None:
        """It holds nothing of its own."""


class _Membership:
    def __init__(self, bus: EmbeddedBus, group: str, count: int) -> None:
        self._bus, self._count = bus, count
        self._key = group, uuid.uuid4().hex

    def partitions(self) -> frozenset[int]:
        now, (group, member) = time.time(), self._key
        with self._bus.transaction() as db:
            db.execute("DELETE FROM members WHERE seen < ?", (now - _MEMBER_SECONDS,))
            db.execute("INSERT OR REPLACE INTO members VALUES (?, ?, ?)", (group, member, now))
            rows = db.execute("SELECT id FROM members WHERE grp = ? ORDER BY id", (group,))
            members = [row[0] for row in rows]
        return frozenset(range(members.index(member), self._count, len(members)))

    def close(self) -> None:
        with suppress(BusError), self._bus.transaction() as db:
            db.execute("DELETE FROM members WHERE grp = ? AND id = ?", self._key)
