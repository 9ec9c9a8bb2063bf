"""Typed records to and from msgpack, guided by their type hints.

A record is a map of its field names. An absent field takes its default, so adding a field with
a default needs no new version. Any other change needs a step in the record's class attribute
`UPGRADES` (see `streamer.upgrades`), which is given the stored map wherever the record is nested.
"""

import dataclasses
import enum
import numbers
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache
from typing import Any, TypeVar

import msgpack
import numpy as np

from streamer.bus.packed import Packed
from streamer.upgrades import upgraded

T = TypeVar("T")
Builder = Callable[[Any], Any]
VERSION_KEY = "_version"  # in the map of a record that is past version 1
_REFERENCE = 1  # msgpack's extension type for bytes that are kept elsewhere


def dumps(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_plain, datetime=True)
    return packed


def pieces(
    value: object, refer: Callable[[memoryview], bytes | None] | None = None, depth: int = 5
) -> Iterator[bytes]:
    """What `dumps` gives, an entry at a time, so that a large state is never copied whole.

    With `refer`, a view in a record or a map is stored as any reference that it gives,
    for `loads` to follow.
    """

    def referred(entry: object) -> object:
        if refer and isinstance(entry, memoryview) and (reference := refer(entry)):
            return msgpack.ExtType(_REFERENCE, reference)
        return {k: referred(v) for k, v in entry.items()} if isinstance(entry, dict) else entry

    entries = _plain(value) if dataclasses.is_dataclass(value) else value
    if not (depth and isinstance(entries, dict)):
        yield msgpack.packb(referred(value), default=lambda v: referred(_plain(v)), datetime=True)
        return
    yield msgpack.Packer().pack_map_header(len(entries))
    for key, entry in entries.items():
        yield dumps(key)
        yield from pieces(entry, refer, depth - 1)


def loads(data: bytes | memoryview, follow: Callable[[bytes], memoryview] | None = None) -> Any:
    """Plain maps, tuples and scalars. Raises ValueError for anything that is not msgpack."""
    hook = (lambda _, reference: follow(reference)) if follow else msgpack.ExtType
    try:
        return msgpack.unpackb(
            data, timestamp=3, use_list=False, strict_map_key=False, ext_hook=hook
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError(f"not valid msgpack ({error or type(error).__name__})") from error


def build(hint: type[T], plain: object, *, whole: bool = True) -> T:
    """The typed value for what `loads` gave. Raises ValueError, naming the field at fault.

    A stored name that no field takes is a fault, since its value would be lost. Without `whole`
    it is ignored, as it must be in a message from a later release.
    """
    built: T = _builder(hint, whole)(plain)  # type: ignore[arg-type]
    return built


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    is_record = dataclasses.is_dataclass(kind)
    return tuple(field.name for field in dataclasses.fields(kind)) if is_record else None


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return _plain(Packed.of(value))
    if (names := _field_names(value.__class__)) is not None:
        entries = {name: getattr(value, name) for name in names}
        steps = getattr(value, "UPGRADES", ())
        return entries | {VERSION_KEY: len(steps) + 1} if steps else entries
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime) and value.tzinfo is not None:
        return msgpack.Timestamp.from_datetime(value)
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, set | frozenset):
        return sorted(value)
    raise TypeError(f"{value!r} cannot be stored in a record")


def _expect(plain: Any, kind: type | tuple[type, ...], name: str) -> Any:
    if not isinstance(plain, kind):
        raise ValueError(f"expected {name}, found {type(plain).__name__}")
    return plain


def _duration(plain: Any) -> timedelta:
    try:
        return timedelta(seconds=_expect(plain, numbers.Real, "seconds"))
    except OverflowError as error:
        raise ValueError(f"{plain} seconds is out of range") from error


@cache
def _builder(hint: Any, whole: bool) -> Builder:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hasattr(origin or hint, "__value__"):  # a `type` alias, as NDArray is in newer numpy
        return _builder((origin or hint).__value__, whole)
    if hint is Any:
        return lambda plain: plain
    if np.ndarray in (hint, origin):
        return lambda plain: build(Packed, plain, whole=whole).unpack()
    if hint is float:
        return lambda plain: float(_expect(plain, numbers.Real, "a number"))
    if hint is timedelta:
        return _duration
    if hint is bytes:
        return lambda plain: _expect(plain, (bytes, memoryview), "bytes")
    if hint in (str, int, bool, datetime, types.NoneType):
        return lambda plain: _expect(plain, hint, hint.__name__)
    if isinstance(hint, type) and issubclass(hint, enum.Enum):
        return hint
    if dataclasses.is_dataclass(hint):
        return _record_builder(hint, whole)
    if origin is typing.Literal:
        return lambda plain: _one_of(plain, arguments)
    if origin in (typing.Union, types.UnionType):
        return _union_builder(arguments, whole)
    return _collection_builder(origin, arguments, whole)


def _one_of(plain: Any, choices: tuple[Any, ...]) -> Any:
    if plain not in choices:
        raise ValueError(f"expected one of {choices}")
    return plain


def _collection_builder(origin: Any, arguments: tuple[Any, ...], whole: bool) -> Builder:
    if origin in (dict, Mapping):
        key, value = (_builder(argument, whole) for argument in arguments)
        return lambda plain: {key(k): value(v) for k, v in _expect(plain, dict, "a map").items()}
    if origin is tuple and arguments[-1] is not Ellipsis:
        parts = [_builder(argument, whole) for argument in arguments]
        return lambda plain: tuple(
            part(item) for part, item in zip(parts, _expect(plain, tuple, "a list"), strict=True)
        )
    if origin in (tuple, list, set, frozenset, Sequence):
        container, item = tuple if origin is Sequence else origin, _builder(arguments[0], whole)
        return lambda plain: container(map(item, _expect(plain, tuple, "a list")))
    raise TypeError(f"fields of type {origin}{list(arguments)} cannot be stored")


def _union_builder(arguments: tuple[Any, ...], whole: bool) -> Builder:
    *first, last = [_builder(hint, whole) for hint in arguments if hint is not types.NoneType]

    def build_union(plain: Any) -> Any:
        if plain is None and types.NoneType in arguments:
            return None
        for choice in first:
            try:
                return choice(plain)
            except ValueError:
                continue
        return last(plain)

    return build_union


def _record_builder(record: Any, whole: bool) -> Builder:
    hints, steps = typing.get_type_hints(record), getattr(record, "UPGRADES", ())
    known = {VERSION_KEY, *(field.name for field in dataclasses.fields(record))}
    fields = [field for field in dataclasses.fields(record) if field.init]
    builders = {field.name: _builder(hints[field.name], whole) for field in fields}
    required = {
        field.name
        for field in fields
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
    }

    def build_record(plain: Any) -> Any:
        values = {}
        plain = upgraded(_expect(plain, dict, "a map"), plain.get(VERSION_KEY, 1), steps)
        if whole and (lost := plain.keys() - known):
            raise ValueError(f"{record.__name__} has no field {min(map(str, lost))!r}")
        for name, builder in builders.items():
            if name in plain:
                try:
                    values[name] = builder(plain[name])
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
            elif name in required:
                raise ValueError(f"{name}: missing")
        return record(**values)

    return build_record
