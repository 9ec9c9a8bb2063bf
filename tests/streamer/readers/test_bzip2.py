"""The quick decoder, against libbzip2."""

import bz2
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import InputError
from streamer.readers import InputFile, bzip2

PLENTY = 2**30
RANDOM = np.random.default_rng(0)
REPEATS = st.lists(st.tuples(st.binary(min_size=1, max_size=6), st.integers(1, 3000)), max_size=6)
SMALL = bz2.compress(RANDOM.geometric(0.05, 3000).astype("u2").tobytes())
KINDS = {
    "noise": RANDOM.bytes(1_000_000),
    "rare symbols, with long codes": RANDOM.geometric(0.5, 1_000_000).astype("u1").tobytes(),
    "one byte, to the longest block": bytes(46_000_000),
    "a period, so the chain is many loops": b"abcdefg" * 20_000,
}


@given(st.binary(max_size=5000), REPEATS, st.integers(1, 9))
def test_any_bytes_come_back(noise, repeats, level):
    content = noise + b"".join(part * count for part, count in repeats)
    assert bzip2.unpack(bz2.compress(content, level), PLENTY) == content


@pytest.mark.parametrize("kind", KINDS)
def test_whole_blocks_and_several_streams_come_back(kind):
    packed = bz2.compress(KINDS[kind]) + bz2.compress(b"") + bz2.compress(b"end")
    assert bzip2.unpack(packed, PLENTY) == KINDS[kind] + b"end"
    assert bzip2.unpack(packed, len(KINDS[kind])) is None


def test_the_head_needs_only_its_own_blocks():
    packed = bz2.compress(b"header") + bz2.compress(KINDS["noise"], 1)
    assert bzip2.head(packed[:110_000], 65_536) == (b"header" + KINDS["noise"])[:65_536]
    assert bzip2.head(packed[:90_000], 65_536) is None


def test_the_plain_loops_give_the_same_bytes_as_the_vectors():
    script = """
import sys
import numba
from streamer import vectors
vectors.load = vectors.store = None
from streamer.readers import bzip2
bzip2.read_block = numba.njit(bzip2.read_block.py_func)  # not from the cache
sys.stdout.buffer.write(bzip2.unpack(sys.stdin.buffer.read(), 2**30))
"""
    content = KINDS["noise"][:5000] + b"ab" * 999
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input=bz2.compress(content), capture_output=True, check=True)
    assert done.stdout == content
    assert b"cannot be built" in done.stderr


def test_real_scans_come_back(shared):
    paths = list((shared / "data/imagers").rglob("*.bz2"))
    assert paths
    for path in paths:
        assert bzip2.unpack(path.read_bytes(), PLENTY) == bz2.decompress(path.read_bytes())


def test_damage_or_a_cut_anywhere_never_gives_other_bytes():
    content = bz2.decompress(SMALL)
    for place in range(len(SMALL)):
        damaged = bytearray(SMALL)
        damaged[place] ^= int(RANDOM.integers(1, 256))
        assert bzip2.unpack(bytes(damaged), PLENTY) in (None, content)
        assert bzip2.unpack(SMALL[: max(place, 1)], PLENTY) is None


def test_a_large_file_that_is_cut_short_is_still_named(tmp_path):
    (tmp_path / "scan").write_bytes(bz2.compress(KINDS["noise"])[:-9])
    with pytest.raises(InputError, match=r"^scan: the bzip2 stream ends early"):
        InputFile(tmp_path / "scan").content()


@pytest.mark.parametrize(
    ("setting", "variable", "used"),
    [
        ("", "", True),
        ("libbzip2", "", False),
        (None, "libbzip2", False),
        ("own", "libbzip2", False),
    ],
)
def test_a_setting_or_its_variable_turns_the_decoder_off(tmp_path, setting, variable, used):
    content = KINDS["noise"][:250_000]
    (tmp_path / "scan").write_bytes(bz2.compress(content))
    (tmp_path / "a.toml").write_text(f"stream.bzip2 = '{setting}'" if setting else "")
    script = f"""
import sys
from pathlib import Path
from amagumo.settings.file import load_settings
from streamer.readers import InputFile

folder = Path(sys.argv[1])
{"" if setting is None else "load_settings(folder / 'a.toml')"}
sys.stdout.buffer.write(InputFile(folder / "scan").content())
assert ("streamer.readers.bzip2" in sys.modules) == {used}
"""
    variables = os.environ | {"AMAGUMO_STREAM__BZIP2": variable}
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path], env=variables) == content
    )
