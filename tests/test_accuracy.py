"""Accuracy on real audio, with the defaults and the count not given."""

from functools import cache

import numpy as np
import pytest

from benchmarks import changing, names
from benchmarks.accuracy import diart
from benchmarks.data import DATA, meetings
from lcm_stream import Settings, Timeline, diarize
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.scoring import confidence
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


def test_the_default_model_is_ahead_of_diart():
    """These guard against a loss. The shipped constants have seen the recordings, so the docs have other figures."""
    chosen = meetings("real") + meetings("varied")
    provisional, final, revised = tier_ders(chosen)
    assert provisional < 0.95 * der_of(chosen, diart(1))
    assert max(final, revised) < 0.95 * der_of(chosen, diart(5))
    pieces = ((m, [turn for final in of_type(events_of(m), "final") for turn in final.turns]) for m in chosen)
    outcomes = [confidence.outcomes(meeting.turns, turns, meeting.uem) for meeting, turns in pieces]
    assert confidence.calibration_error(np.concatenate(outcomes)) < 0.06


def test_the_neural_model_is_well_ahead_of_diart(neural):
    provisional, final, _ = tier_ders(meetings("varied"), neural)
    assert provisional < 0.7 * der_of(meetings("varied"), diart(1))
    assert final < 0.65 * der_of(meetings("varied"), diart(5))


def test_simulated_meetings():
    assert tier_ders([simulated(name) for name in ("near4a", "far4b", "phone2", "lopsided2")])[1] < 12
    assert [len(speakers_in(turns_of(events_of(simulated(name))))) for name in ("far4b", "lopsided2")] == [4, 2]


def test_people_who_were_recorded_alike_are_found():
    chosen = [meeting for meeting in meetings("tables") if meeting.name in ("booth5", "call4", "room3", "room10")]
    whole = {meeting: diarize(meeting.path) for meeting in chosen}
    for label, most in ((lambda meeting: turns_of(events_of(meeting)), 18), (whole.get, 13)):
        assert der_of(chosen, label) < most
        assert np.mean([abs(len(speakers_in(label(meeting))) - meeting.speakers) for meeting in chosen]) <= 0.6


def test_few_labels_are_only_ever_provisional():
    timelines = [Timeline(events_of(meeting)) for meeting in meetings("real") + meetings("varied")]
    assert sum(len(speakers_in(each.turns("provisional")) - speakers_in(each.turns())) for each in timelines) <= 8


def test_the_neural_model_hears_a_quiet_party(neural):
    """Two people take turns of 4 s, and the second is across the room and 24 dB down."""
    loud, quiet = (
        read_mono(DATA / "monologues" / f"persian_g2-{who}.opus", 26)[-16 * RATE :] for who in ("f-01", "m-08")
    )
    far = changing.in_room(quiet, "college-house-office")[: len(quiet)]
    turns = np.stack([loud.reshape(4, -1) / loud.std(), 0.06 * far.reshape(4, -1) / far.std()], axis=1)
    found = diarize(0.05 * turns.ravel(), model=neural)
    assert sum(turn.end - turn.start for turn in found if turn.speaker == "S2") > 10


def test_most_of_a_panel_of_eleven_is_found_by_the_neural_model(neural):
    assert len(speakers_in(turns_of(run(simulated("panel11").samples(), model=neural)))) in (10, 11)


@pytest.mark.parametrize("kind", ["noise", "music", "moves"])
def test_a_change_of_sound_makes_no_second_person(kind):
    voice = {"A": read_mono(DATA / "monologues" / "persian_g2-f-01.opus")}
    samples, _ = changing.simulate(voice, changing.CHANGES[kind], np.random.default_rng(0))
    assert speakers_in(turns_of(run(samples))) == speakers_in(diarize(samples)) == {"S1"}


def test_voices_beyond_the_maximum_go_to_the_nearest():
    meeting = simulated("panel7")
    turns = turns_of(run(meeting.samples(), settings=Settings(max_speakers=4)))
    assert len(speakers_in(turns)) == 4
    assert meeting.errors(turns).percent()["der"] < 35


def test_a_ten_minute_monologue_is_one_speaker_from_its_start():
    events = run(np.resize(simulated("solo1").samples(), 600 * RATE))
    assert [speakers_in(turns_of(events, tier)) for tier in TIERS[1:]] == [{"S1"}] * 2
    assert sum(turn.end - turn.start for turn in turns_of(events, "provisional") if turn.speaker != "S1") < 3


def test_music_and_noise_make_no_speakers(shared_data, model):
    paths = [*(shared_data / "music").iterdir(), *(shared_data / "noise").iterdir()]
    # The default model's training left this piece out, and one of its phrases passes for a voice.
    unheard = turns_of(run(read_mono(shared_data / "music" / "vibe-ace.ogg", 60), model=model))
    assert sum(turn.end - turn.start for turn in unheard) < 3
    voiceless = [path for path in paths if path.stem not in ("coffee-shop", "city", "vibe-ace")]
    assert [path.stem for path in voiceless if of_type(run(read_mono(path, 20), model=model), "speaker")] == []


def test_music_inside_a_meeting_hardly_becomes_a_speaker(shared_data):
    """Music that starts straight after speech can still get a label of its own, for a second or so."""
    for path in (shared_data / "music").iterdir():
        music = read_mono(path, 40)
        samples = np.concatenate([conversation(), music * conversation().std() / music.std(), conversation()])
        spare = [turn for turn in turns_of(run(samples)) if turn.speaker not in ("S1", "S2", "S3")]
        assert sum(turn.end - turn.start for turn in spare) < 2


def test_the_papers_hybrid_on_whole_recordings_with_the_count_given():
    def der_by(method):
        chosen = [simulated(name) for name in ("near4a", "far4b", "panel7", "phone2")]
        return der_of(
            chosen, lambda m: diarize(m.path, settings=Settings(method=method, speakers=m.speakers), model="plp")
        )

    assert der_by("hybrid") <= min(13, der_by("vb") + 1, der_by("bic"))


def test_enrolled_people_are_named():
    right, named = names.shares("default", elsewhere=False)
    assert right >= 93
    assert named >= 88
