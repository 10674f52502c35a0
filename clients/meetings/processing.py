"""The long work on a meeting: taking a file in, labelling it again, and recognising its words."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcm_stream.audio.blocks import BlockCutter
from lcm_stream.base.arrays import Floats
from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.earlier_corrections import earlier_corrections
from lcm_stream.clients.meetings.edit_requests import names_as_edits
from lcm_stream.clients.meetings.edits import Naming
from lcm_stream.clients.meetings.meeting import History, Meeting
from lcm_stream.clients.meetings.recorder import MeetingAudio
from lcm_stream.clients.meetings.words import without_speakers
from lcm_stream.clients.words.recording import recognise_recording
from lcm_stream.clients.words.whisper import Whisper
from lcm_stream.engine.offline.diarize import Diarization, OfflineSystem
from lcm_stream.engine.offline.release_0_2_0 import turns_of_0_2_0
from lcm_stream.engine.offline.verify import enrolment_statistics
from lcm_stream.engine.voices.folder import store_voice
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.audio.duration import stated_duration
from lcm_stream.files.audio.reading import open_audio
from lcm_stream.files.labels.labels import Labels
from lcm_stream.models.loading import load_model

Progress = Callable[[float | None], None]  # Is told the share that is done, if that is known.

_VOICE_SECONDS = 120


def take_in(meeting: Meeting, source: Path, system: OfflineSystem, progress: Progress) -> None:
    """Copy a file's audio into the meeting, and label it unless it came with labels."""
    duration = stated_duration(source)
    with open_audio(source) as opened, MeetingAudio(meeting, opened.sample_rate, opened.channels) as audio:
        frames = 0

        def copied() -> Iterator[Floats]:
            nonlocal frames
            for chunk in opened.chunks:
                audio.write(chunk)
                audio.raise_if_incomplete()
                frames += len(chunk)
                progress(duration and min(frames / opened.sample_rate / duration, 1))
                yield chunk

        if meeting.has_labels:
            deque(copied(), maxlen=0)
            meeting.save_labels(replace(meeting.found_labels(), duration=frames / opened.sample_rate))
            return
        recording = system.hear(copied(), opened.sample_rate)
    found = system.label(recording)
    if edits := earlier_corrections(lambda: turns_of_0_2_0(system, source)):
        meeting.save_history(History(edits, []))
    _save(meeting, found)


def keep_names(meeting: Meeting) -> None:
    """Turn the names that came with the labels into corrections, before those labels are replaced."""
    history = meeting.history()
    known = {edit.name for edit in history.done if isinstance(edit, Naming)}
    if names := [edit for edit in names_as_edits(Corrected(meeting.found_labels().turns)) if edit.name not in known]:
        meeting.save_history(History([*names, *history.done], history.undone))


def label_again(meeting: Meeting, system: OfflineSystem) -> None:
    with open_audio(meeting.audio_path) as source:
        _save(meeting, system.run(source.chunks, source.sample_rate))
    if any(cue.speaker for cue in meeting.found_cues()):
        meeting.save_cues(without_speakers(meeting.found_cues()), meeting.has_all_words)


def recognise(meeting: Meeting, whisper: Whisper, progress: Progress) -> None:
    """Add the words that the meeting lacks, after the last that it has."""
    labels, cues = meeting.found_labels(), meeting.found_cues()
    meeting.save_cues(cues, is_whole=False)  # Without any line that a crash has cut short.
    done = {
        channel: max((cue.end for cue in cues if channel is None or cue.channel in (None, channel)), default=0.0)
        for channel in {turn.channel for turn in labels.turns}
    }
    for cue in recognise_recording(lambda: _blocks(meeting), labels.turns, whisper, done):
        meeting.add_cues([cue])
        progress(min(cue.end / labels.end, 1))
    meeting.finish_words()


def save_voice(meeting: Meeting, speaker: str, voices: Path, model: str | None) -> None:
    """Enroll a named speaker, from the turns in which nobody else speaks into the same channel."""
    corrected = meeting.corrected()
    if not (name := corrected.names.get(speaker)):
        raise LcmStreamError("give the speaker a name first")
    own = [turn for turn in corrected.turns if turn.speaker == speaker]
    channel = max(own, key=lambda turn: turn.end - turn.start).channel if own else None
    turns = [turn for turn in corrected.turns if turn.channel == channel]
    pieces: list[Floats] = []
    with open_audio(meeting.audio_path, channel) as source:
        rate, first = source.sample_rate, 0
        for chunk in source.chunks:
            times, is_alone = (first + np.arange(len(chunk))) / rate, np.zeros(len(chunk), bool)
            during = [turn for turn in turns if turn.end * rate > first and turn.start * rate < first + len(chunk)]
            for turn in sorted(during, key=lambda turn: turn.speaker != speaker):
                is_alone[(turn.start <= times) & (times < turn.end)] = turn.speaker == speaker
            pieces.append(chunk[is_alone])
            first += len(chunk)
            if sum(map(len, pieces)) > _VOICE_SECONDS * rate:
                break
    loaded = load_model(model)
    store_voice(voices, name, enrolment_statistics(pieces, rate, loaded, f"the speech of {name}", "mix"), loaded)


def _save(meeting: Meeting, found: Diarization) -> None:
    if found.note:
        warn(found.note)
    meeting.save_labels(Labels(meeting.details().title, found.turns, found.duration))


def _blocks(meeting: Meeting) -> Iterator[Floats]:
    with open_audio(meeting.audio_path) as source:
        cutter = BlockCutter(source.sample_rate)
        for chunk in source.chunks:
            yield from cutter.push(chunk)
        yield from cutter.flush()
