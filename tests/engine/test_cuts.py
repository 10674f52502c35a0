"""Blocks that are cut in one place, stored, and diarized in another."""

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

from lcm_stream import Diarizer, LcmStreamError
from lcm_stream.audio.blocks import DELAY, BlockCutter
from lcm_stream.audio.packing import pack_block, unpack_block
from tests.support.audio import RATE, assert_tiles, conversation, run, voice


def stored(cut):
    return cut._replace(blocks=[unpack_block(pack_block(block)) for block in cut.blocks])


def test_sixteen_bits_pass_unchanged():
    samples = np.random.default_rng(0).integers(-(2**15), 2**15, (8000, 2)) // [1, 100]
    samples[:2, 0] = -(2**15), 2**15 - 1
    (block,) = BlockCutter(RATE).push((samples / 2**15).astype(np.float32))
    assert np.array_equal(block.T[DELAY:] * 2**15, samples[:-DELAY])


@given(st.floats(-25, 9), st.floats(-2, 2), st.integers(0, 100))
def test_a_block_of_any_scale_keeps_fifteen_bits_and_its_bytes_hold_it_exactly(decades, offset, seed):
    one, other = 10**decades * (np.random.default_rng(seed).uniform(-1, 1, (2, 8000)) + offset) / 3
    samples = np.column_stack([one, one, 0 * one, 1e-3 * other]).astype(np.float32)
    (block,) = BlockCutter(RATE).push(samples)
    assert (np.abs(block.T[DELAY:] - samples[:-DELAY]) <= np.abs(samples).max(axis=0) / 32767).all()
    assert len(data := pack_block(block)) == 6 + 2 * 16_000
    assert unpack_block(data).tobytes() == block.tobytes()


@pytest.mark.parametrize("data", [b"", b"\x02\x01\x80", b"\x01\x01\x00abcd", b"\x01\x02\x80"])
def test_damaged_bytes_are_refused(data):
    with pytest.raises(LcmStreamError, match="damaged"):
        unpack_block(data)


def test_stored_cuts_give_the_events_and_the_checkpoint_of_the_audio():
    samples = soxr.resample(np.column_stack([voice("slt")[: 6 * RATE], voice("rms")[: 6 * RATE]]), RATE, 44_100)
    direct, fed, cutter = Diarizer(44_100), Diarizer(44_100), BlockCutter(44_100)
    for chunk in np.array_split(samples, 17)[:-1]:
        assert Diarizer.push_together([(fed, stored(cutter.cut(chunk)))]) == [direct.push(chunk)]
        assert fed.heard == direct.heard
    fed.cutter = cutter
    assert fed.skip(1) == direct.skip(1)
    assert fed.checkpoint() == direct.checkpoint()
    assert Diarizer.push_together([(fed, stored(cutter.cut_last()))]) == [direct.flush()]


def test_audio_can_follow_cuts_whose_cutter_is_lost():
    diarizer, samples = Diarizer(), conversation()[: 6 * RATE, None]
    (events,) = Diarizer.push_together([(diarizer, BlockCutter(RATE).cut(samples[:50_000]))])
    assert_tiles(events + diarizer.push(samples[50_000:]) + diarizer.flush(), 6)


def test_streams_pushed_together_say_what_each_would_alone_and_fail_alone():
    talks, ended = [conversation()[: 20 * RATE], voice("awb")[: 3 * RATE]], Diarizer()
    streams = [Diarizer(), Diarizer()]
    ended.flush()
    work = [(stream, stream.cutter.cut(talk[:, None])) for stream, talk in zip(streams, talks, strict=True)]
    fault, *told = Diarizer.push_together([(ended, work[1][1]), *work])
    assert fault.code == "stream_ended"
    assert [events + stream.flush() for events, stream in zip(told, streams, strict=True)] == list(map(run, talks))
