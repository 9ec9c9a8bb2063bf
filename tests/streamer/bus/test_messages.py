"""Seeded property tests of the wire format."""

import dataclasses
import tracemalloc
import typing
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import msgpack
import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamer.bus.codec import _builder, dumps, pieces
from streamer.bus.messages import decode, encode, kinds
from streamer.bus.messages.gridded import InfraredTile
from streamer.bus.messages.stream import Notice, Receipt, Rejected, Tick
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid
from tools import document_messages

NOON = datetime(2024, 1, 10, 12, tzinfo=UTC)
FIELD = np.arange(12, dtype=np.float32).reshape(3, 4)
TILE = InfraredTile("H9", "FLDK", NOON, NOON, 1, 10, Grid(0.1, 0, 0, 3, 4), FIELD + 200, FIELD / 12)

NUMERIC = arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes()
VALUES = {
    str: st.text(max_size=30),
    int: st.integers(-(2**63), 2**63 - 1),
    bytes: st.binary(max_size=24),
    bool: st.booleans(),
    bool | None: st.none() | st.booleans(),
    datetime: st.datetimes(timezones=st.just(UTC)),
    datetime | None: st.none() | st.datetimes(timezones=st.just(UTC)),
}
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


def any_of(kind):
    hints = typing.get_type_hints(kind)
    return st.builds(kind, **{f.name: VALUES[hints[f.name]] for f in dataclasses.fields(kind)})


def opened(message):
    return msgpack.unpackb(encode(message))


@given(st.one_of(*map(any_of, (Tick, Receipt, Rejected, Notice))))
def test_a_message_comes_back_equal(message):
    assert decode(encode(message)) == message


@given(arrays.arrays(NUMERIC, arrays.array_shapes(min_dims=0, min_side=0)), st.booleans())
def test_an_array_comes_back_equal(array, quick):
    np.testing.assert_array_equal(Packed.of(array, quick=quick).unpack(), array)


def test_a_packed_array_holds_no_more_memory_than_its_bytes():
    zeros = np.zeros(10_000_000, np.uint8)
    tracemalloc.start()
    packed = Packed.of(zeros)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < len(packed.data) + 1_000_000


def test_writing_in_pieces_gives_the_same_bytes():
    state = {("a", NOON): TILE, "b": {1: [Tick(1, NOON)], 2: {}}}
    assert b"".join(pieces(state)) == dumps(state)


def test_the_documented_recipe_reads_an_array_without_our_code():
    envelope = opened(TILE)
    assert (envelope["kind"], envelope["version"]) == ("infrared_tile", 1)
    assert envelope["body"]["slot"].to_datetime() == NOON
    packed = envelope["body"]["temperature"]
    assert (packed["dtype"], packed["codec"]) == ("<f4", "shuffle-zstd")
    planes = np.frombuffer(zstandard.decompress(packed["data"]), np.uint8).reshape(4, -1)
    values = planes.T.copy().view(packed["dtype"]).reshape(packed["shape"])
    np.testing.assert_array_equal(values, FIELD + 200)


@given(st.data())
def test_damaged_bytes_give_a_message_or_a_value_error(data):
    damaged = bytearray(encode(TILE))
    for _ in range(data.draw(st.integers(1, 4))):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ValueError):
        assert isinstance(decode(bytes(damaged)), InfraredTile)


@given(st.integers(0, len(encode(TILE)) - 1))
def test_a_message_cut_short_is_refused(length):
    with pytest.raises(ValueError, match="msgpack"):
        decode(encode(TILE)[:length])


@given(st.data(), JUNK)
def test_any_value_in_any_field_gives_a_message_or_a_value_error(data, junk):
    envelope = opened(TILE)
    record = data.draw(st.sampled_from([envelope["body"], envelope["body"]["temperature"]]))
    record[data.draw(st.sampled_from(sorted(record)))] = junk
    with suppress(ValueError):
        assert isinstance(decode(msgpack.packb(envelope)), InfraredTile)


@pytest.mark.parametrize("kind", sorted(kinds()))
def test_every_kind_can_be_built_and_refuses_a_later_version(kind):
    assert callable(_builder(kinds()[kind], False))
    assert len(kinds()[kind].UPGRADES) + 1 == kinds()[kind].VERSION
    with pytest.raises(ValueError, match="version 999 is unknown"):
        decode(msgpack.packb({"kind": kind, "version": 999, "body": {}}))


def test_a_field_from_a_later_release_is_ignored():
    envelope = opened(Tick(1, NOON))
    envelope["body"]["added"] = timedelta(hours=1).seconds
    assert decode(msgpack.packb(envelope)) == Tick(1, NOON)


def test_an_array_that_declares_a_huge_shape_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match="limit"):
        Packed("<f8", (10**6, 10**6), "zstd", b"").unpack()


def test_a_message_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="limit"):
        encode(Notice("a", "x" * 900_000))


def test_the_manual_describes_todays_messages():
    assert document_messages.PAGE.read_text(encoding="utf-8") == document_messages.page()
