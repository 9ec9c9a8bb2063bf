"""The alerts, watches and notices of missing data: those in force, and their recent messages."""

import json
from datetime import datetime
from functools import lru_cache
from typing import Any

from pydantic import BaseModel

from consumers.dashboard.cache import Cache, moment
from consumers.dashboard.replies import AlertMessage
from consumers.wording.documents import alert_of
from consumers.wording.texts import Wording
from streamer.bus.messages import Message
from streamer.bus.messages.floods import SEVERITIES, Alert
from streamer.clock import HOUR, floor_time

ALERTS_KEPT_S = 30 * 86400
_NEW_SEVERITY = "('raised', 'escalated', 'lowered')"


class Standing(BaseModel):
    """What a message in force says that stays true until the next. Its totals do not."""

    identifier: str
    basin: str
    event: str
    severity: str
    severity_since: datetime | None = None
    onset: datetime
    until: datetime
    hours: int
    threshold_mm: float | None
    chance_hours: int = 0
    dry_hours: int = 0


class Alerts:
    """A message stands from its `as_of` until that of the next in its incident."""

    def __init__(self, cache: Cache, wording: Wording) -> None:
        self._cache, self._wording = cache, wording
        self._standing_text = lru_cache(wording.standing)

    def record(self, message: Message) -> bool:
        if not isinstance(message, Alert):
            return False
        as_of, document = message.as_of.timestamp(), json.dumps(self._wording.document(message))
        names = message.identifier, message.incident, message.basin
        with self._cache.transaction() as cache:
            row = *names, as_of, as_of if message.closes else None, document
            if cache.execute("INSERT OR IGNORE INTO alerts VALUES (?,?,?,?,?,?)", row).rowcount:
                cache.execute(
                    "UPDATE alerts SET replaced = ?"
                    " WHERE identifier != ? AND incident = ? AND +replaced IS NULL",
                    (as_of, message.identifier, message.incident),
                )
                cache.execute("DELETE FROM alerts WHERE replaced < ?", (as_of - ALERTS_KEPT_S,))
        return True

    def in_force(self, time: datetime | None, language: str | None = None) -> list[AlertMessage]:
        """Now, or once the hour that holds `time` was in. The most severe come first."""
        found = self._at(time and floor_time(time, HOUR) + HOUR)
        messages = (self._worded(document, language) for document in found)
        return sorted(messages, key=lambda a: (-("none", *SEVERITIES).index(a.severity), a.basin))

    def standing(self, time: datetime | None) -> list[Standing]:
        """Now, or at that very moment."""
        found = []
        for document in self._at(time):
            each = Standing.model_validate_json(document)
            each.severity_since = each.severity_since or self._since(json.loads(document))
            found.append(each)
        return found

    def messages(self, basin: str | None, limit: int, language: str | None) -> list[AlertMessage]:
        found = self._select("basin = coalesce(?, basin) ORDER BY rowid DESC LIMIT ?", basin, limit)
        return [self._worded(document, language) for document in found]

    def _worded(self, stored: str, language: str | None) -> AlertMessage:
        """As it was stored, unless another language is asked for."""
        document = json.loads(stored)
        if not language:
            return AlertMessage(**document)
        if language != document.get("language", "en"):
            document = self._wording.document(alert_of(document), language)
        translated = self._standing_text(language).model_written
        return AlertMessage(**document | {"language": language, "model_written": translated})

    def _since(self, document: dict[str, Any]) -> datetime:
        """For a message that does not say when its severity began."""
        [(start,)] = self._cache.rows(
            "SELECT max(as_of) FROM alerts WHERE incident = ?"
            " AND rowid <= (SELECT rowid FROM alerts WHERE identifier = ?)"
            f" AND json_extract(message, '$.change') IN {_NEW_SEVERITY}",
            (document["incident"], document["identifier"]),
        )
        return datetime.fromisoformat(document["onset"]) if start is None else moment(start)

    def _at(self, time: datetime | None) -> list[str]:
        if time is None:
            return self._select("replaced IS NULL")
        return self._select("as_of <= ?1 AND (replaced IS NULL OR replaced > ?1)", time.timestamp())

    def _select(self, condition: str, *values: object) -> list[str]:
        rows = self._cache.rows(f"SELECT message FROM alerts WHERE {condition}", values)
        return [stored for (stored,) in rows]
