"""The streamer: files in; messages, receipts and ticks out, a batch to a transaction."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from pathlib import Path

from streamer import metrics
from streamer.admission import Content, check_age, contents
from streamer.allocator import reuse_memory
from streamer.bus.messages import Message, decode, encode
from streamer.bus.messages.scans import ScanSegment
from streamer.bus.messages.stream import Notice, Receipt, Rejected, Tick
from streamer.bus.topics import INCOMING, STREAMER_TOPICS
from streamer.bus.transport import Bus, Lane, Outgoing, Progress, read_through, route
from streamer.errors import InputError, encodable
from streamer.ledger import LEDGER, Ledger, digest
from streamer.readers import reading
from streamer.readers.bufr import UnusedError
from streamer.readers.file import RefusedError

log = logging.getLogger(__name__)

CLOCK_HOLDER = "streamer"  # the name of the one streamer that sends ticks
KIND = "kind"  # the group whose mark says "exercise" or "live"
_GIVEN = "files"  # the source of files that a person names, as opposed to a feed
_LAST_OFFSETS = 50  # a topic ends with a tick, but for what was sent beside the clock
_MOST_DIGESTS = 50_000  # of one file, so that its receipt fits in a message
_REFRESH_SECONDS = 10  # between looks for new partitions
_RENEWAL_SECONDS = 3600  # Kafka forgets a group's mark a week after it was written


@dataclass(frozen=True)
class Arrival:
    path: Path
    key: str  # `file_key(path)`, or the file's address at its source
    source: str = _GIVEN
    misdated: str = ""  # why it is set aside unread, if it is
    share: Fraction = Fraction(1)  # of its scan's segments, that its feed fetches
    # For input that a reader cannot take by itself, as a gauge table, which needs settings.
    content: Content | None = field(default=None, compare=False)
    files: int = 1  # how many it counts as, where its content is of several files or part of one


@dataclass(frozen=True)
class Relayed:
    """A record from the topic `incoming`: ready for its own topic, or refused with a cause."""

    source: str  # topic/partition@offset
    digest: bytes
    record: Outgoing | None = None
    observed: datetime | None = None
    cause: str = ""
    reason: str = ""
    granule: str = ""  # the overpass that it is a block of


def last_tick(bus: Bus, *, wait: bool = True) -> Tick | None:
    """The stream's clock."""
    if committed := bus.committed(CLOCK_HOLDER, LEDGER, wait=wait):
        sequence, moment, flush = committed[1].split()
        return Tick(int(sequence), datetime.fromisoformat(moment), flush == "1")
    # Kafka forgets the mark after a week's stop. The topic that is kept longest still has ticks.
    for topic in sorted(STREAMER_TOPICS, key=bus.settings.retention, reverse=True):
        for lane, held in bus.extents(bus.lanes(topic)[:1]).items():
            for record in reversed(list(read_through(bus, {lane: held[-_LAST_OFFSETS:]}))):
                with suppress(ValueError):
                    if isinstance(tick := decode(record.value), Tick):
                        return replace(tick, partitions=0)
    return None


class Streamer:
    """A newer streamer of the same name fences off an older one.

    After a BusError the last batch may or may not have committed: close it and make a new one.
    One that is `live` drops the messages that any site has lately sent. With `longest_age`, it
    refuses the files of satellites that are older.
    """

    def __init__(
        self,
        bus: Bus,
        name: str = CLOCK_HOLDER,
        *,
        live: bool = False,
        longest_age: timedelta | None = None,
    ) -> None:
        reuse_memory()
        self._bus, self._live, self._longest_age = bus, live, longest_age
        self._writer = bus.writer(name)
        self._refreshed_at, self._renewed_at = time.monotonic(), -math.inf
        try:
            self.last_tick = last_tick(bus, wait=name == CLOCK_HOLDER)
            self.ledger = Ledger(bus)
        except BaseException:
            self._writer.close()
            raise

    def seen(self, key: str) -> bool:
        """Whether this file has been read or rejected, within the ledger's retention."""
        return self.ledger.seen(key)

    def rejection(self, key: str) -> str:
        """Why this file was rejected; empty if it was not."""
        return self.ledger.rejection(key)

    def send(
        self,
        arrivals: Sequence[Arrival],
        now: datetime | None,
        *,
        flush: bool = False,
        relayed: Sequence[Relayed] = (),
        positions: Mapping[Lane, int] | None = None,
    ) -> list[Receipt]:
        """Publish these files, then a tick at `now`. Returns the new receipts.

        A file that was read before is skipped, and one that was rejected is tried again. Without
        `now` there is no tick, and the files join the next batch of the streamer with the clock.
        What is `relayed` from the topic `incoming` commits with the `positions` reached there.
        """
        self._follow_partitions()
        due = {a.key: a for a in arrivals if not self.seen(a.key) or self.rejection(a.key)}
        records: list[Outgoing] = []
        receipts, rejections = [], []
        digests: set[bytes] = set()
        files = contents(a.path for a in due.values() if not a.content)
        for arrival in due.values():
            content = arrival.content or next(files)
            receipt = Receipt(
                name=encodable(arrival.path.name),
                key=arrival.key,
                source=arrival.source,
                path=encodable(arrival.path.absolute()),
                received=datetime.now(UTC),
            )
            try:
                if arrival.misdated:
                    raise RefusedError(receipt.name, arrival.misdated, "misdated")
                receipt, messages = self._read(receipt, content, arrival.share)
                if self._live:
                    new = {d: m for m in messages if self._is_new(d := digest(m.value), digests)}
                    messages = list(new.values())
                    listed = b"".join(list(new)[:_MOST_DIGESTS])
                    receipt = replace(receipt, messages=len(new), digests=listed)
                records += messages
            except InputError as error:
                if isinstance(error, UnusedError) and arrival.source != _GIVEN:
                    records.append(route(self._bus, Notice(receipt.name, error.cause)))
                    receipts.append(replace(receipt, format="unused"))
                    continue
                receipt = replace(receipt, cause=encodable(error.cause)[:2000])
                if receipt.cause == self.rejection(arrival.key):
                    continue
                reason = error.reason if isinstance(error, RefusedError) else "unreadable"
                rejections.append(
                    Rejected(receipt.name, receipt.cause, reason, path=receipt.path, time=now)
                )
            receipts.append(receipt)
        fresh = [each for each in relayed if self._is_new(each.digest, digests)]
        records += [each.record for each in fresh if each.record]
        rejections += [
            Rejected(each.source, each.cause, each.reason, INCOMING, time=now)
            for each in fresh
            if each.cause
        ]
        receipts += [_receipt_for(fresh)] if fresh else []
        records += [route(self._bus, message) for message in (*rejections, *receipts)]
        self.commit(records, now, flush=flush, positions=positions)
        self._account(receipts, rejections)
        return receipts

    def _is_new(self, identity: bytes, in_batch: set[bytes]) -> bool:
        if identity in in_batch or self.ledger.is_repeat(identity):
            metrics.REPEATS.inc()
            return False
        in_batch.add(identity)
        return True

    def _follow_partitions(self) -> None:
        if time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
            self._bus.refresh()
            self._refreshed_at = time.monotonic()

    def _read(
        self, receipt: Receipt, content: Content, share: Fraction
    ) -> tuple[Receipt, list[Outgoing]]:
        with reading(receipt.name):
            name, facts, messages = content()
            records = []
            for message in messages:
                check_age(receipt.name, message, self._longest_age)
                records.append(route(self._bus, _of_share(message, share)))
        described = replace(
            receipt,
            format=name,
            platform=facts.platform,
            start=facts.start,
            end=facts.end,
            messages=len(records),
            imagery=facts.bounds is not None,
        )
        return described, records

    def commit(
        self,
        records: list[Outgoing],
        now: datetime | None,
        *,
        flush: bool = False,
        positions: Mapping[Lane, int] | None = None,
    ) -> None:
        """Publish records that are ready, with a tick at `now`."""
        if now is None:
            if records or positions:
                progress = Progress(CLOCK_HOLDER, positions, "") if positions else None
                self._writer.commit(records, progress)
            return
        self._renew_kind()
        last = self.last_tick or Tick(0, now)
        # Microseconds of the wall clock, so that the sequence rises even if the mark has expired.
        sequence = max(last.sequence + 1, time.time_ns() // 1000)
        tick = Tick(sequence, max(last.time, now), flush, len(self._bus.lanes("scans")))
        lanes = [lane for topic in STREAMER_TOPICS for lane in self._bus.lanes(topic)]
        ticks = [Outgoing(lane, encode(tick)) for lane in lanes]
        mark = f"{tick.sequence} {tick.time.isoformat()} {tick.flush:d}"
        progress = Progress(CLOCK_HOLDER, {LEDGER: 0, **(positions or {})}, mark)
        self._writer.commit(records + ticks, progress)
        self.last_tick = replace(tick, partitions=0)  # as `last_tick` gives it
        metrics.CLOCK.set(tick.time.timestamp())

    def _renew_kind(self) -> None:
        if self._bus.settings.broker and time.monotonic() - self._renewed_at > _RENEWAL_SECONDS:
            if committed := self._bus.committed(KIND, LEDGER):
                self.mark(KIND, committed[1])
            self._renewed_at = time.monotonic()

    def mark(self, group: str, mark: str) -> None:
        """Leave a note, which `bus.committed(group, LEDGER)` reads."""
        self._writer.commit([], Progress(group, {LEDGER: 0}, mark))

    def _account(self, receipts: Iterable[Receipt], rejections: Iterable[Rejected]) -> None:
        for rejected in rejections:
            log.warning("rejected %s: %s", rejected.source, rejected.cause)
            metrics.REJECTED.labels(rejected.service, rejected.reason).inc()
        for receipt in receipts:
            self.ledger.remember(receipt)
            if receipt.path and not receipt.cause:
                metrics.FILES.labels(receipt.source, receipt.format).inc()

    def close(self) -> None:
        self.ledger.close()
        self._writer.close()


def _of_share(message: Message, share: Fraction) -> Message:
    """A strip says how many are to come, so that a scan is whole without those not fetched."""
    if share == 1 or not isinstance(message, ScanSegment):
        return message
    strip = replace(message.strip, expected=math.ceil(message.strip.count * share))
    return replace(message, strip=strip)


def _receipt_for(relayed: Sequence[Relayed]) -> Receipt:
    times = [each.observed for each in relayed if each.record and each.observed]
    digests = b"".join(each.digest for each in relayed)
    return Receipt(
        name=relayed[0].source,
        key=digest(digests).hex(),
        source=INCOMING,
        path="",
        received=datetime.now(UTC),
        format="messages",
        start=min(times, default=None),
        end=max(times, default=None),
        messages=len(times),
        digests=digests,
    )
