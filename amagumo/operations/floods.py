"""The flood services as an operator meets them: their watches, texts and discarded alerts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase

from amagumo.settings import Settings
from consumers.floods.outbox import EXPIRED, FILE_NAME, Outbox, open_database, outboxes
from streamer.bus.messages.floods import Alert
from streamer.bus.transport import Bus, history
from streamer.clock import HOUR
from streamer.errors import InputError


def watch_findings(bus: Bus) -> Iterator[str]:
    """A line for each watch that became an alert."""
    watches: dict[str, Alert] = {}
    for alert in history(bus, "alerts"):
        if not (isinstance(alert, Alert) and alert.change == "raised"):
            continue
        if alert.event == "watch":
            watches[alert.incident] = alert
        elif watch := watches.pop(alert.incident, None):
            lead = (alert.sent - watch.sent) / HOUR
            yield f"Watch: {watch.basin}: {watch.sent:%F %R}, {lead:.1f} h before its alert"


@contextmanager
def _outboxes(settings: Settings) -> Iterator[list[Outbox]]:
    """None at all if there is no database, so that looking never makes one."""
    path, receivers = (
        settings.state / FILE_NAME,
        (*settings.floods.webhooks, *settings.floods.notify),
    )
    if not (receivers and path.exists()):
        yield []
        return
    database = open_database(path)
    with database.opened():
        yield outboxes(database, receivers)


def webhook_findings(settings: Settings) -> Iterator[tuple[str, str, str]]:
    """For each receiver: its host, its state, and one word if that needs attention."""
    with _outboxes(settings) as found:
        for outbox in found:
            waiting, problem = f"{outbox.waiting()} waiting", outbox.problem()
            if problem:
                yield outbox.label, f"{waiting}; {problem}", "discarded"
            else:
                yield outbox.label, waiting, ""


def attend_to_discarded(
    settings: Settings, patterns: Sequence[str], *, resend: bool, dismiss: bool
) -> Iterator[str]:
    """A line for each discarded alert that matches, after doing what is asked with it."""
    done = "Queued again: " if resend else "Dismissed: " if dismiss else ""
    with _outboxes(settings) as found:
        if not found:
            cause = "there is no outbox. Give the settings and the output of the floods service."
            raise InputError(settings.state / FILE_NAME, cause)
        for outbox in found:
            chosen = {
                identifier: cause
                for identifier, cause in outbox.discarded().items()
                if any(fnmatchcase(identifier, pattern) for pattern in patterns)
            }
            if resend:
                outbox.resend(name for name, cause in chosen.items() if cause != EXPIRED)
            elif dismiss:
                outbox.dismiss(chosen)
            for name, cause in chosen.items():
                state = "Not queued: " if resend and cause == EXPIRED else done
                yield f"{state}{name} for {outbox.label} ({cause})"


def sample_texts(settings: Settings, language: str | None) -> Iterator[str]:
    """What each kind of message would say."""
    from consumers.wording.samples import SAMPLES
    from consumers.wording.texts import Wording

    wording = Wording(settings.text)
    for chosen in [wording.checked(language, "--language")] if language else wording.languages:
        if wording.standing(chosen).model_written:
            yield f"The texts in {chosen} are model-written. No native speaker has checked them."
        for kind, alert in SAMPLES.items():
            text = wording.text(alert, chosen)
            yield f"[{chosen}] {kind}\n{text.headline}\n{text.description}\nShort: {text.short}"


def shipped_template(language: str) -> str:
    from consumers.wording.language import SHIPPED, files_in

    files = files_in(SHIPPED)
    if language.lower() not in files:
        raise InputError("--template", f"choose from {', '.join(files)}.")
    return files[language.lower()].read_text(encoding="utf-8")
