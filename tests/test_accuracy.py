"""Accuracy on real audio, with the defaults and the count not given."""

from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import calibration, names
from benchmarks.data import meetings
from lcm_stream import Settings, diarize
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.loading import load_model
from lcm_stream.scoring.der import Errors
from tests.support.audio import RATE, conversation, of_type, run, speakers_in, turns_of

pytestmark = [pytest.mark.usefixtures("shared_data"), pytest.mark.timeout(600)]

TIERS = ("provisional", "final", "revised")


@cache
def events_of(meeting, model="default"):
    return run(meeting.samples(), model=model)


def der_of(chosen, label):
    return sum((meeting.errors(label(meeting)) for meeting in chosen), Errors()).percent()["der"]


def tier_ders(chosen, model="default"):
    return [der_of(chosen, lambda meeting, tier=tier: turns_of(events_of(meeting, model), tier)) for tier in TIERS]


def simulated(name):
    return next(meeting for meeting in meetings("simulated") if meeting.name == name)


@pytest.mark.parametrize(("kind", "limits"), [("real", (25.5, 23)), ("simulated", (13, 12))])
def test_the_default_model(kind, limits):
    provisional, final, revised = tier_ders(meetings(kind))
    assert provisional < limits[0]
    assert revised <= final < limits[1]
    pieces = ((m, [turn for final in of_type(events_of(m), "final") for turn in final.turns]) for m in meetings(kind))
    assert calibration.calibration_error(np.concatenate([calibration.outcomes(*piece) for piece in pieces])) < 0.06


def test_the_neural_model(neural):
    provisional, final, revised = tier_ders(meetings("real"), neural)
    assert provisional < 21.5
    assert revised <= final < 18.5


def test_skipping_steady_blocks_costs_little():
    plain = copy(load_model())
    plain.tuning = replace(plain.tuning, steady=None)
    everything = meetings("real") + meetings("simulated")
    assert tier_ders(everything)[1] < der_of(everything, lambda m: turns_of(run(m.samples(), model=plain))) + 0.3


def test_counts():
    found = {meeting.name: len(speakers_in(turns_of(events_of(meeting)))) for meeting in meetings("simulated")}
    assert sum(found[meeting.name] == meeting.speakers for meeting in meetings("simulated")) >= 7
    assert (found["panel7"], found["phone2"]) == (7, 2)


def test_eleven_voices_are_all_found_by_the_neural_model(neural):
    assert len(speakers_in(turns_of(run(simulated("panel11").samples(), model=neural)))) == 11


def test_one_voice_more_than_the_maximum_goes_to_the_nearest():
    meeting = simulated("panel7")
    turns = turns_of(run(meeting.samples(), settings=Settings(max_speakers=6)))
    assert len(speakers_in(turns)) == 6
    assert meeting.errors(turns).percent()["der"] < 20


def test_a_ten_minute_monologue_is_one_speaker_from_its_start():
    events = run(np.resize(simulated("solo1").samples(), 600 * RATE))
    assert [speakers_in(turns_of(events, tier)) for tier in TIERS] == [{"S1"}] * 3


def test_music_and_noise_make_no_speakers(shared_data, model):
    paths = [*(shared_data / "music").iterdir(), *(shared_data / "noise").iterdir()]
    voiceless = [path for path in paths if path.stem not in ("coffee-shop", "city")]
    assert [path.stem for path in voiceless if of_type(run(read_mono(path, 20), model=model), "speaker")] == []


def test_music_inside_a_meeting_hardly_becomes_a_speaker(shared_data):
    """Music that starts straight after speech can still get a label of its own, for a second or so."""
    for path in (shared_data / "music").iterdir():
        music = read_mono(path, 40)
        samples = np.concatenate([conversation(), music * conversation().std() / music.std(), conversation()])
        spare = [turn for turn in turns_of(run(samples)) if turn.speaker not in ("S1", "S2", "S3")]
        assert sum(turn.end - turn.start for turn in spare) < 2


def test_the_hybrid_on_whole_recordings_with_the_count_given():
    hybrid, *baselines = (
        der_of(
            meetings("simulated"),
            lambda m, method=method: diarize(m.samples(), RATE, Settings(method=method, speakers=m.speakers)),
        )
        for method in ("hybrid", "vb", "bic")
    )
    assert hybrid <= min(13, *baselines)


def test_enrolled_people_are_named():
    right, named = names.shares("default", elsewhere=False)
    assert right >= 90
    assert named >= 75
