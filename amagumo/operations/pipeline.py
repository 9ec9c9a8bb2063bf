"""Stored files through the streamer and every consumer."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from amagumo.operations import inputs, installation, startup
from amagumo.operations.partner import SERVICES, Partner, is_worthwhile
from amagumo.operations.planning import planned, sorted_out
from amagumo.operations.services import PROCESSING, build_services, checkpoints_of
from amagumo.operations.trimming import KEPT_IN_A_REPLAY
from amagumo.settings import Settings
from consumers.runtime import Site
from consumers.runtime.worker import Worker
from streamer import replay
from streamer.arrivals import Arrivals
from streamer.bus.messages import decode
from streamer.bus.messages.stream import Notice, Rejected
from streamer.bus.transport import Bus, Lane, all_extents, read_through
from streamer.earth.grid import Grid
from streamer.ingest import Streamer
from streamer.screening import screen

_REPORTS = Lane("rejected", 0), Lane("notices", 0)
_LEAD_SECONDS = 10  # a partner that is further behind is waited for, which bounds the log
_TURN_SECONDS = 0.5  # the streamer's turn: the batches in it can share each consumer's commit

# Told how many files are through, and the stream's clock.
Watcher = Callable[[int, datetime | None], object]


@dataclass(frozen=True)
class Outcome:
    read: int  # files that were new
    earlier: int  # files that an earlier run had read
    rejected_files: tuple[tuple[Path, str], ...]  # with the cause; now or in an earlier run
    rejected_records: tuple[Rejected, ...]  # by consumers
    notices: tuple[Notice, ...]

    @property
    def clean(self) -> bool:
        """A record that arrives past the horizon is reported, as live, and is no failure."""
        faults = [record for record in self.rejected_records if record.reason != "too_late"]
        return not self.rejected_files and not faults


@dataclass(frozen=True)
class Replay:
    plan: replay.Plan
    settings: Settings
    site: Site
    bus: Bus
    worker: Worker
    listed: Arrivals | None = None
    given: tuple[Path, ...] = ()
    assumed: tuple[Notice, ...] = ()  # in reading them
    partner: Partner | None = None  # it has the services that `worker` lacks

    def play(
        self, watch: Watcher = lambda *_: None, meanwhile: Callable[[], object] = lambda: None
    ) -> Outcome:
        """Returns when every product is written. `meanwhile` is done while the partner finishes."""
        before = self.bus.extents(_REPORTS)
        output, horizon = self.site.output, self.site.horizon
        known = installation.read(output)
        with closing(Streamer(self.bus)) as streamer:
            clock = streamer.last_tick.time if streamer.last_tick else None
            final = known.final_before if known else None
            plan, forgotten = self.plan, 0
            if self.settings.imported.enabled:
                from amagumo.operations.imported import without_forgotten

                plan, forgotten = without_forgotten(plan, self.bus, output)
            screened = screen(self.bus, plan, clock, horizon, final)
            read, through = 0, forgotten + sum(file.arrival.files for file in screened.set_aside)
            turn_began = -math.inf  # so that a partner has work at once
            for batch, receipts in replay.play(streamer, screened.plan):
                files = {arrival.key: arrival.files for arrival in batch.arrivals}
                read += sum(files[receipt.key] for receipt in receipts if not receipt.cause)
                through += sum(files.values())
                if time.monotonic() - turn_began > _TURN_SECONDS:
                    self._catch_up(streamer)
                    watch(through, batch.now)
                    turn_began = time.monotonic()
            screened.report(self.bus, streamer)
            self.worker.drain()
            self.worker.save()
            if self.partner:
                meanwhile()
                self._finish_with(self.partner)
            watch(through, None)
            rejected = screened.rejections(streamer)
            if streamer.last_tick:
                installation.record_final(output, streamer.last_tick.time - horizon)
        records, notices = self._reports_since(before)
        earlier = max(through - read - len(rejected), 0)
        return Outcome(read, earlier, rejected, records, (*self._remarks(), *notices))

    def _catch_up(self, streamer: Streamer) -> None:
        if self.settings.bus.broker:
            while self.worker.step():
                pass
            return
        self.worker.drain()
        if self.partner and self.partner.is_busy(_LEAD_SECONDS):
            return
        if streamer.last_tick and self.worker.is_expiry_due(streamer.last_tick.time):
            spared = set(KEPT_IN_A_REPLAY)
            if self.settings.imported.enabled:
                spared.remove("ledger")
            self.worker.expire(streamer.last_tick.time, spared, self._needed_by_partner())

    def _needed_by_partner(self) -> dict[Lane, int]:
        """It is waited for only up to the last expiry, so that it always has work in hand."""
        if not self.partner:
            return {}
        needed, extents = self.partner.answer(self.worker.step), all_extents(self.bus)
        self.partner.ask("save_past", extents)
        self.worker.drain()  # what the partner has sent meanwhile
        return needed or dict.fromkeys(extents, 0)

    def _finish_with(self, partner: Partner) -> None:
        """Each process feeds the other, so they are through when a round adds nothing."""
        partner.answer(self.worker.step)
        before = None
        while before != (before := all_extents(self.bus)):
            partner.ask("drain")
            partner.answer(self.worker.step)
            self.worker.drain()
        partner.ask("end")
        self.worker.save()

    def _reports_since(
        self, before: dict[Lane, range]
    ) -> tuple[tuple[Rejected, ...], tuple[Notice, ...]]:
        now = self.bus.extents(_REPORTS)
        fresh = {lane: range(before[lane].stop, now[lane].stop) for lane in _REPORTS}
        reports = [decode(record.value) for record in read_through(self.bus, fresh)]
        return (
            tuple(r for r in reports if isinstance(r, Rejected) and r.service != "streamer"),
            tuple(r for r in reports if isinstance(r, Notice)),
        )

    def _remarks(self) -> Iterator[Notice]:
        yield from self.assumed
        grid, covered = self.site.grid, self.plan.bounds
        if covered and not grid.overlaps(Grid.covering(covered, grid.step)):
            yield Notice("region", "none of the imagery lies in it.")
        if self.listed and (absent := self.listed.absent_from(self.given)):
            text = f"{len(absent):,} of its files were not given, such as {absent[0]}."
            yield Notice(str(self.listed.path), text)


@contextmanager
def replaying(
    paths: Sequence[Path],
    settings: Settings,
    *,
    names: Sequence[str] = PROCESSING,
    simulated: bool = False,
    delay: replay.Delay | None = None,
    arrivals: Path | None = None,
    gauges: Sequence[Path] = (),
    within: tuple[datetime, datetime] | None = None,
    partnered: bool = False,
) -> Iterator[Replay]:
    """Plan a replay and open its services. `delay` holds files back, as a real feed does.

    With a table of `arrivals` it plays as it would have been live, and keeps the first issues.
    Observations that are not `within` a period are left out. If `partnered`, a second process may
    take some services, until the replay has been played.
    """
    listed = Arrivals(arrivals) if arrivals else None
    if listed:
        settings = settings.changed("products", first_issues=True)
    files, tables = sorted_out(paths, gauges, settings)
    with ExitStack() as stack:
        second = None
        if partnered and is_worthwhile(files, settings):
            second = stack.enter_context(closing(Partner()))
        plan, settled, site, assumed = planned(
            files, tables, settings, listed, delay, within, gauges=bool(gauges), simulated=simulated
        )
        theirs = [name for name in names if second and name in SERVICES]
        services = build_services(settled, site, [name for name in names if name not in theirs])
        given = *files, *tables, *(arrival.path for arrival in plan.arrivals)
        stream = stack.enter_context(startup.opened(settled, alone=True))
        startup.check_kind(stream.bus, settled, exercise=True)
        if second:
            stack.callback(second.close)  # before the output is free for another run
            second.begin(settled, site, theirs)
        worker = stack.enter_context(Worker(stream.bus, services, checkpoints_of(settled, site)))
        if second:
            second.answer()
        installation.record(settled, exercise=True, simulated=simulated)
        stream.declare(exercise=True, simulated=simulated)
        inputs.note(settled, paths, gauges)
        yield Replay(plan, settled, site, stream.bus, worker, listed, given, assumed, second)
        if second:
            second.answer()
