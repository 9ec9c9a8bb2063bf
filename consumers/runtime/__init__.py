"""What a consumer is. The loop that runs them all is in `worker` and `task`."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from consumers.wording.settings import TextSettings
from streamer.bus.messages import Message
from streamer.earth.grid import GSMAP_BOUNDS, Grid

if TYPE_CHECKING:
    from consumers.wording.texts import Wording

STATE_FOLDER = ".amagumo"
EARLY_STAGES = ("urgent", "pressing")  # see `Consumer`

T = TypeVar("T")

# During the last attempt at a message: the dispensable parts that have failed, and how.
FORGONE: ContextVar[list[tuple[str, Exception]] | None] = ContextVar("forgone", default=None)


@dataclass(frozen=True)
class Effect:
    """Work outside the bus, such as writing a file. It must be safe to do twice.

    The runtime does it before the commit, retries it while it raises OSError, and skips it
    when it replays committed input. Of the effects in one commit, the last of each key is done.
    """

    key: Hashable
    action: Callable[[], object]


class ReplayNeededError(Exception):
    """From `restore`: the state only points to something that is gone, which a replay rebuilds."""


def dispensable(what: str, outputs: Iterable[T]) -> Iterator[T]:
    """Lazy outputs that change no state, and whose failure must not cost the message's others.

    A failure is retried like any other. On the last attempt it is reported, and the rest goes on.
    """
    try:
        yield from outputs
    except Exception as error:
        if (forgone := FORGONE.get()) is None or isinstance(error, MemoryError):
            raise
        forgone.append((what, error))


@dataclass(frozen=True)
class Recovery:
    """How a consumer came by its state, told to its `resume`."""

    # The state lacks input: there was no usable checkpoint and the topics have been trimmed, or
    # input expired between the checkpoint and now.
    incomplete: bool = False
    # Committed input was handled again with the output muted. If the settings or the code have
    # changed, what the consumer remembers sending is not what was sent.
    replayed: bool = False
    # All that a topic holds of what was committed, by any writer, oldest first.
    sent: Callable[[str], Iterator[Message]] = lambda topic: iter(())
    time: datetime | None = None  # of the last tick that was replayed


class Consumer(Protocol):
    """A deterministic function of its messages. It ignores the kinds that it has no use for.

    When `handle` raises, the consumer is replaced by one in the state before that message.

    It may also have `resume(recovery: Recovery) -> Iterable[Message | Effect]`, which is called at
    each start, between the muted replay and the first new input. Its output is committed and its
    state is checkpointed at once, so it may read files. It must be safe to repeat.

    It may also have `urgent(tick: Tick) -> Iterable[Message]`, and `pressing` likewise, which are
    called in that order before `handle` gets that tick. Unless there is a backlog, the output of
    each is committed before the next begins.
    """

    def handle(self, message: Message) -> Iterable[Message | Effect]: ...

    def snapshot(self) -> Any:
        """All its state, as a record that the codec can store. The return hint names the type."""

    def restore(self, state: Any) -> None: ...


@dataclass(frozen=True)
class Part:
    """How a region lies in a grid that `region.split` has cut."""

    whole: Grid
    surroundings: Grid  # the region, with the cells of its neighbours that its maps depend on
    products: frozenset[str] = frozenset()  # those that later services need on all of that


@dataclass(frozen=True)
class Site:
    """What every service needs to know about this installation."""

    grid: Grid
    output: Path
    exercise: bool = True  # a replay or the demo, not a live feed
    horizon: timedelta = timedelta(hours=12)  # how late data may be and still revise
    region: str = ""  # this rain owner's name, when the world is split among several
    simulated: bool = False  # the input is made up, and products say so
    state_elsewhere: Path | None = None
    text: TextSettings = field(default_factory=TextSettings)
    computed: Grid | None = None  # the grid with its margin, if rain is worked out on a wider one
    regions: dict[str, Grid] = field(default_factory=dict)  # that the whole is split into, by name
    part: Part | None = None  # when the grid is one of those

    @cached_property
    def wording(self) -> "Wording":
        """Raises InputError for a template that cannot be used."""
        from consumers.wording.texts import Wording  # most services have no use for Jinja

        return Wording(self.text)

    @property
    def state(self) -> Path:
        """The folder for what a service keeps and users do not read."""
        return self.state_elsewhere or self.output / STATE_FOLDER

    @property
    def widened(self) -> "Site":
        """For rain, and for the services that feed it."""
        return replace(self, grid=self.computed) if self.computed else self

    @property
    def surroundings(self) -> Grid:
        """For a service whose cells depend on their neighbours."""
        return self.part.surroundings if self.part else self.grid

    @property
    def regional(self) -> bool:
        return self.grid != Grid.covering(GSMAP_BOUNDS, self.grid.step)


@dataclass(frozen=True)
class Service:
    """A consumer and its place in the stream.

    A service reads any number of clocked topics, or exactly one other topic. To read several of
    those, make a service for each, named like "archive.rain": `amagumo consume archive` runs all.
    """

    name: str
    inputs: tuple[str, ...]  # within a batch, messages are handled in this order of topics
    consumer: Callable[[], Consumer]
    # One task for each partition of the split input, shared out among the running processes.
    # Otherwise there is one task, and a newer process fences off an older one.
    partitioned: bool = False
    forwards: tuple[str, ...] = ()  # the clocked topics that it writes; ticks are passed on to them
    # Entered while the service runs: for a server beside the consumer.
    running: Callable[[], AbstractContextManager[object]] = nullcontext
    # What is wrong beside the stream, by name, for /health. Any thread may ask.
    problems: Callable[[], dict[str, str]] = dict
    # Those of `forwards` that get each tick straight after the consumer's `urgent` output.
    urgent: tuple[str, ...] = ()
