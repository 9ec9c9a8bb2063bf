"""What was found, on one screen."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from amagumo.operations.tail import printable
from amagumo.settings.secrets import masked
from streamer.sources.web import public

_WIDTH = 100
_ADDRESS = re.compile(r"https?://([^/\s]+)\S*?(?=:?(\s|$))")


@dataclass(frozen=True)
class Check:
    part: str  # setup, feeds or receivers
    name: str
    text: str
    trouble: str = ""  # the kind of failure; empty when it works
    remedy: str = ""  # without trouble, a caution

    def for_showing(self) -> "Check":
        return replace(self, text=masked(public(self.text)), remedy=masked(self.remedy))


def as_text(checks: Sequence[Check]) -> str:
    """A line for each check, and then each remedy once."""
    failed = sum(bool(check.trouble) for check in checks)
    lines = [f"{failed} of {len(checks)} checks failed." if failed else "Everything works.", ""]
    width = max(len(check.name) for check in checks)
    for part, group in groupby(checks, lambda check: check.part):
        for number, check in enumerate(group):
            verdict = "FAILED" if check.trouble else "note" if check.remedy else "ok"
            text = ": ".join(filter(None, (check.trouble, _ADDRESS.sub(r"\1", check.text))))
            head = f"{'' if number else part.capitalize():9} {check.name:{width}}  {verdict:6}  "
            lines += _wrapped(head, text)
    remedies: dict[str, list[str]] = {}
    for check in sorted(checks, key=lambda check: not check.trouble):
        if check.remedy:
            remedies.setdefault(check.remedy, []).append(check.name)
    lines += ["", "What to do:"] * bool(remedies)
    for remedy, names in remedies.items():
        lines += _wrapped("- ", f"{', '.join(dict.fromkeys(names))}: {remedy}")
    return "\n".join(lines)


def _wrapped(head: str, text: str) -> list[str]:
    lines = textwrap.wrap(
        printable(text), _WIDTH - len(head), break_long_words=False, break_on_hyphens=False
    )
    return [(" " * len(head) if number else head) + line for number, line in enumerate(lines)]
