"""What every client of the broker shares: the connection, the names, the errors and the log."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from streamer.bus.settings import BusSettings
from streamer.bus.transport import Lane
from streamer.errors import BusError, FencedError, InputError

# At DEBUG kafka-python prints whole records and its settings, password included.
logging.getLogger("kafka").setLevel(max(logging.getLogger("kafka").level, logging.WARNING))
logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)  # it warns of any busy moment
# It also logs as errors what closing a client cuts short, and a wait for a commit under way.
_HARMLESS = re.compile("refresh: failed Cancelled|UnstableOffsetCommit|\\(closed\\)>: Error")
for _name in ("kafka.cluster", "kafka.coordinator.consumer", "kafka.net.transport"):
    logging.getLogger(_name).addFilter(lambda record: not _HARMLESS.search(record.getMessage()))


@contextmanager
def translated(what: str) -> Iterator[None]:
    try:
        yield
    except (errors.ProducerFencedError, errors.InvalidProducerEpochError) as error:
        raise FencedError(f"{what} is fenced off: a newer process has taken it over") from error
    except (errors.KafkaError, OSError) as error:
        raise BusError(f"{what}: {error or type(error).__name__}") from error


def _connection(settings: BusSettings) -> dict[str, Any]:
    files = {
        "ssl_cafile": settings.ca_file,
        "ssl_certfile": settings.certificate_file,
        "ssl_keyfile": settings.key_file,
    }
    for path in files.values():
        if path and not path.is_file():
            raise InputError(path, "the settings of the bus name this file, and it is not there.")
    options: dict[str, Any] = {
        "bootstrap_servers": [address.strip() for address in str(settings.broker).split(",")],
        "client_id": settings.prefix,
        "security_protocol": settings.security_protocol,
        "bootstrap_timeout_ms": round(min(settings.timeout_seconds, 10) * 1000),
        "reconnect_backoff_max_ms": 2000,
        **{option: str(path) for option, path in files.items() if path},
    }
    if settings.password and settings.security_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.username
        options["sasl_plain_password"] = settings.password.get_secret_value()
    return options


class Clients:
    def __init__(self, settings: BusSettings) -> None:
        self.settings, self.options = settings, _connection(settings)
        self.timeout_ms = round(settings.timeout_seconds * 1000)

    def name(self, short: str) -> str:
        return f"{self.settings.prefix}.{short}"

    def partition(self, lane: Lane) -> TopicPartition:
        return TopicPartition(self.name(lane.topic), lane.partition)

    def consumer(self, **options: Any) -> KafkaConsumer:
        defaults = {
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
        }
        return KafkaConsumer(**self.options, **defaults | options)
