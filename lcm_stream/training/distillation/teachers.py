"""What the teachers make of each training speaker's clean speech: where it is speech, and whose voice it is."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation

from lcm_stream.base.arrays import Flags, Floats, Integers
from lcm_stream.base.atomic import write_file
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE, to_frames
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.models.neural.filterbank import log_filterbanks
from lcm_stream.models.neural.networks import Networks
from lcm_stream.training.activity import active_frames
from lcm_stream.training.scenes import at_speed, unit_level

# Faster is also higher, so each speed is another voice, with an embedding of its own.
SPEEDS = (1.0, 0.82, 0.88, 0.94, 1.06, 1.12, 1.2)
SAMPLE_SCALE = 1500  # Speech of unit level is kept as 16-bit integers of this size.

_MOST_SECONDS = 200.0  # Of one speaker.
_LEAST_SPEECH = to_frames(1.2)
_CHUNK = to_frames(3.5)  # What CAM++ hears at once.
_CHUNKS_AT_OWN_SPEED, _CHUNKS_AT_OTHERS = 6, 2
_SEGMENTATION_WINDOW = 10 * SAMPLE_RATE


@dataclass(frozen=True)
class TaughtSpeaker:
    samples: Integers
    speech: Flags  # (frame,)
    embeddings: Floats  # (speed, dimension): the mean of CAM++'s unit vectors.


@dataclass(frozen=True)
class TeacherJob:
    speakers: list[list[Path]]
    path: Path  # Where the result is kept. A job whose file exists is done.


def teach(job: TeacherJob) -> list[str]:
    """Run both teachers on the job's speakers, store what they say, and return complaints about unreadable files."""
    if job.path.exists():
        return []
    teachers, complaints = Networks(), []
    arrays: dict[str, Any] = {}
    for number, paths in enumerate(job.speakers):
        recordings = []
        for path in paths:
            try:
                recordings.append(read_mono(path, _MOST_SECONDS / len(paths)))
            except LcmStreamError as error:
                complaints.append(f"{error}; it is left out")
        if speaker := _teach_one(recordings, teachers):
            arrays |= {f"{name}_{number}": array for name, array in vars(speaker).items()}
    np.savez(content := io.BytesIO(), **arrays)
    write_file(job.path, content.getvalue())
    return complaints


def read_taught(path: Path) -> Iterator[TaughtSpeaker]:
    with np.load(path) as arrays:
        for number in [name.removeprefix("samples_") for name in arrays if name.startswith("samples_")]:
            yield TaughtSpeaker(*(arrays[f"{name}_{number}"] for name in ("samples", "speech", "embeddings")))


def _teach_one(recordings: list[Floats], teachers: Networks) -> TaughtSpeaker | None:
    whole_frames = [r[: len(r) // FRAME_SAMPLES * FRAME_SAMPLES] for r in recordings if len(r) >= SAMPLE_RATE]
    recordings = [unit_level(recording) for recording in whole_frames if recording.any()]
    if not recordings:
        return None
    samples = np.concatenate(recordings)
    speech = np.concatenate([_speech_frames(recording, teachers) for recording in recordings])
    if speech.sum() < _LEAST_SPEECH:
        return None
    spoken = samples.reshape(-1, FRAME_SAMPLES)[speech]
    chunks = np.array_split(spoken, max(1, round(len(spoken) / _CHUNK)))
    embeddings = []
    for number, speed in enumerate(SPEEDS):
        count = min(len(chunks), _CHUNKS_AT_OTHERS if number else _CHUNKS_AT_OWN_SPEED)
        chosen = ((np.arange(count) + (number + 0.5) / len(SPEEDS)) * len(chunks) / count).astype(int)
        embeddings.append(np.mean([_embed(at_speed(chunks[index].ravel(), speed), teachers) for index in chosen], 0))
    integers = np.clip(samples * SAMPLE_SCALE, -32767, 32767).astype(np.int16)
    return TaughtSpeaker(integers, speech, np.array(embeddings, np.float32))


def _speech_frames(recording: Floats, teachers: Networks) -> Flags:
    """Return which frames are speech.

    Segmentation tells speech from breaths and knocks, and the energy finds the pauses that it passes over.
    """
    chances = []
    for frames in np.array_split(recording.reshape(-1, FRAME_SAMPLES), -(-len(recording) // _SEGMENTATION_WINDOW)):
        nobody = teachers.segment(0.05 * frames.ravel())[:, 0]
        chances.append(1 - np.interp(np.arange(len(frames)), np.linspace(2.6, len(frames) - 4, len(nobody)), nobody))
    loud = binary_dilation(binary_closing(np.pad(active_frames(recording), 25), np.ones(25)), np.ones(5))[25:-25]
    return (np.concatenate(chances) > 0.5) & loud


def _embed(samples: Floats, teachers: Networks) -> Floats:
    features = log_filterbanks(samples)
    embedding = teachers.embed(features - features.mean(axis=0))
    return embedding / (np.linalg.norm(embedding) + 1e-12)
