"""How well enrolled people are named in the simulated meetings, for docs/names.md."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.data import Meeting, meetings
from benchmarks.heard import HeardModel
from benchmarks.held_out import sounds
from benchmarks.report import publish, table
from benchmarks.tuning import recordings_for
from benchmarks.voices import voices
from lcm_stream import Diarizer, Final, Settings, Turn
from lcm_stream.base.arrays import Flags, Floats
from lcm_stream.base.clock import FRAME_SAMPLES, FRAMES_PER_SECOND, SAMPLE_RATE, to_frames
from lcm_stream.engine.offline.diarize import OfflineSystem
from lcm_stream.engine.offline.verify import voice_statistics
from lcm_stream.engine.voices.folder import Voice, store_voice
from lcm_stream.engine.voices.matching import Names
from lcm_stream.models.loading import load_model
from lcm_stream.training.scenes import Scene, unit_level

ENROLLED, ENROLMENT_FRAMES = 2, 20 * FRAMES_PER_SECOND


def activity(turns: list[Turn], frames: int) -> dict[str, Flags]:
    active: dict[str, Flags] = {}
    for turn in turns:
        active.setdefault(turn.speaker, np.zeros(frames, bool))[to_frames(turn.start) : to_frames(turn.end)] = True
    return active


def cut_out_enrolments(meeting: Meeting) -> tuple[dict[str, Floats], Floats, dict[str, Flags]]:
    """The last 20 s that the two busiest people speak alone; and the meeting without them, with its truth."""
    frames = meeting.samples()[: len(meeting.samples()) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    truth = activity(meeting.turns, len(frames))
    alone, kept, clips = np.sum(list(truth.values()), axis=0) == 1, np.ones(len(frames), bool), {}
    for speaker in sorted(truth, key=lambda speaker: -truth[speaker].sum())[:ENROLLED]:
        if len(own := np.flatnonzero(truth[speaker] & alone)) > 1.5 * ENROLMENT_FRAMES:
            clips[speaker], kept[own[-ENROLMENT_FRAMES:]] = frames[own[-ENROLMENT_FRAMES:]].ravel(), False
    return clips, frames[kept].ravel(), {speaker: active[kept] for speaker, active in truth.items()}


def named_seconds(model_name: str, meeting: Meeting, elsewhere: bool) -> Floats:
    """Seconds named, named rightly, and spoken by enrolled people. Names are those that finals had when sent."""
    model, rng = load_model(model_name), np.random.default_rng(len(meeting.turns))
    clips, samples, truth = cut_out_enrolments(meeting)
    with tempfile.TemporaryDirectory() as folder:
        for speaker, clip in clips.items():
            if elsewhere:
                scene = Scene(sounds(), rng, in_a_room=True)
                clip = scene.record(scene.place(unit_level(clip)))
            store_voice(Path(folder), speaker, voice_statistics([clip], SAMPLE_RATE, model), model)
        diarizer = Diarizer(model=model, voices=folder)
    events = diarizer.push(samples) + diarizer.flush()
    turns = [
        Turn(t.start, t.end, t.name) for event in events if isinstance(event, Final) for t in event.turns if t.name
    ]
    named = activity(turns, len(samples) // FRAME_SAMPLES)
    counts = [sum(active.sum() for active in named.values()), sum((named[name] & truth[name]).sum() for name in named)]
    return np.array([*counts, sum(truth[name].sum() for name in clips)]) / FRAMES_PER_SECOND


def shares(model: str, elsewhere: bool) -> tuple[float, float]:
    """The percent of named time that is right, and of enrolled people's speech that is rightly named."""
    named, right, spoken = np.sum(
        [named_seconds(model, meeting, elsewhere) for meeting in meetings("simulated")], axis=0
    )
    return 100 * right / named, 100 * right / spoken


def absent_people_named(model_name: str) -> float:
    """The percent of absent people whose name is given, in meetings of those with their language and recorder."""
    model, named = load_model(model_name), []
    space = model.voice_spaces[0]
    takes = {
        who: space.take(voice_statistics([0.05 * samples[-15 * SAMPLE_RATE :]], SAMPLE_RATE, model))
        for who, samples in voices("stories").items()
    }
    for meeting in recordings_for("neural", "stories"):
        system = OfflineSystem(Settings(), HeardModel(model_name, meeting))
        speakers = system.run([meeting.samples()], SAMPLE_RATE).speakers
        for who in takes.keys() - {turn.speaker for turn in meeting.turns}:
            names = Names([Voice(who, space.fingerprint, takes[who][None], Path())], model)
            names.match(list(speakers), np.array(list(speakers.values())))
            named.append(bool(names.matched))
    return 100 * float(np.mean(named))


def main() -> None:
    rows = [
        [model, where, *shares(model, elsewhere)]
        for model in ("default", "neural")
        for elsewhere, where in ((False, "in the same room"), (True, "in another room"))
    ]
    publish("names.md", "names", table(["Model", "Enrolled", "% of named time right", "% of their speech named"], rows))
    default, neural = map(absent_people_named, ("default", "neural"))
    publish(
        "names.md", "absent", f"The default model names {default:.0f}% of them, and the neural model {neural:.0f}%."
    )


if __name__ == "__main__":
    main()
