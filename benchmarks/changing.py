"""Simulated meetings in which the sound changes, from voices, rooms and noises that the default model never heard.

python -m benchmarks.changing FOLDER
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from benchmarks.data import DATA
from benchmarks.held_out import held_out_voices
from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.training.activity import active_frames
from lcm_stream.training.noises import hiss
from lcm_stream.training.scenes import at_speed, looped, unit_level

SECONDS = 100
_LENGTH = SECONDS * SAMPLE_RATE
_SIZES = (2, 3, 4)  # Of the meetings of each kind.
_NEAR, _FAR, _OFFICE = "arroyo-house-living-room-close-a", "arroyo-house-living-room-far-a", "college-house-office"


@dataclass(frozen=True)
class Change:
    """What happens between 35 and 70 s."""

    bed: tuple[str, ...] = ()  # One of these plays, 10 dB under the talk.
    moves: bool = False  # The first speaker walks to the far side of the room, and stays there.
    speaks_up: bool = False  # The first speaker raises their voice.
    joins_late: bool = False  # The last speaker is not heard before the end of that time.
    room: str = _NEAR
    telephone: bool = False  # Throughout.


CHANGES = {
    "noise": Change(bed=("noise/train.ogg", "noise/running_tap.ogg")),
    "music": Change(bed=("music/vibe-ace.ogg",)),
    "moves": Change(moves=True),
    "speaks-up": Change(speaks_up=True),
    "joins-late": Change(joins_late=True, room=_OFFICE),
    "telephone": Change(telephone=True),
}
_FROM, _UNTIL = 35 * SAMPLE_RATE, 70 * SAMPLE_RATE


def simulate(voices: dict[str, Floats], change: Change, rng: np.random.Generator) -> tuple[Floats, list[Turn]]:
    """Return a meeting in one room, on one microphone, and its turns."""
    tracks, turns = take_turns(voices, change, rng)
    near = [in_room(track, change.room) for track in tracks]
    if change.moves:
        away = np.clip((np.arange(_LENGTH) - _FROM) / (3 * SAMPLE_RATE), 0, 1)
        near[0] = near[0] * (1 - away) + 0.4 * in_room(tracks[0], _FAR) * away
    talk = unit_level(np.sum(near, axis=0))
    talk += unit_level(hiss(_LENGTH, rng)) * 10 ** rng.uniform(-2.2, -1.3)
    if change.bed:
        bed = looped(read_mono(DATA / str(rng.choice(change.bed)), 60), _UNTIL - _FROM, rng)
        talk[_FROM:_UNTIL] += 10 ** (-10 / 20) * unit_level(bed) * signal.windows.tukey(len(bed), 0.05)
    if change.telephone:
        band = signal.sosfilt(signal.butter(4, (300, 3400), "bandpass", fs=SAMPLE_RATE, output="sos"), talk)
        talk = soxr.resample(soxr.resample(band, SAMPLE_RATE, 8000), 8000, SAMPLE_RATE)
    return 0.7 * talk / np.abs(talk).max(), turns


def raised(samples: Floats, factor: float = 1.25) -> Floats:
    """Return the speech faster, higher and louder, with its formants where they were."""
    spectra = signal.stft(at_speed(samples, factor), nperseg=512, noverlap=384)[2]
    cepstra = np.fft.irfft(np.log(np.abs(spectra) + 1e-6), axis=0)
    cepstra[24:-23] = 0
    envelope = np.fft.rfft(cepstra, axis=0).real
    original = envelope[np.minimum(np.arange(len(envelope)) * factor, len(envelope) - 1).astype(int)]
    return 2 * unit_level(signal.istft(spectra * np.exp(original - envelope), nperseg=512, noverlap=384)[1])


def take_turns(voices: dict[str, Floats], change: Change, rng: np.random.Generator) -> tuple[Floats, list[Turn]]:
    names, left = list(voices), [_without_long_pauses(samples) for samples in voices.values()]
    tracks, turns = np.zeros((len(names), _LENGTH), np.float32), []
    start, previous = SAMPLE_RATE // 2, -1
    while start < _LENGTH - SAMPLE_RATE:
        present = len(names) - (change.joins_late and start < _UNTIL)
        able = [who for who in range(present) if len(left[who]) > SAMPLE_RATE]
        if not able:
            start += SAMPLE_RATE
            continue
        who = previous = int(rng.choice([who for who in able if who != previous] or able))
        piece, left[who] = np.split(left[who], [int(np.clip(rng.lognormal(1.2, 0.8), 0.5, 12) * SAMPLE_RATE)])
        if change.speaks_up and who == 0 and _FROM < start < _UNTIL:
            piece = raised(piece)
        piece = piece[: _LENGTH - start]
        tracks[who, start : start + len(piece)] += piece * signal.windows.tukey(len(piece), 320 / len(piece))
        turns.append(Turn(start / SAMPLE_RATE, (start + len(piece)) / SAMPLE_RATE, names[who]))
        start += len(piece) + int((rng.exponential(0.6) - 0.2) * SAMPLE_RATE)
    return tracks, turns


def _without_long_pauses(samples: Floats) -> Floats:
    kept = np.convolve(active_frames(samples), np.ones(30), "same") > 0
    return unit_level(samples[: 160 * len(kept)].reshape(-1, 160)[kept].ravel())


def in_room(track: Floats, room: str) -> Floats:
    response = read_mono(DATA / "rooms" / f"{room}.flac")
    heard = signal.oaconvolve(track, response[max(0, int(np.abs(response).argmax()) - 16) :][:SAMPLE_RATE])[:_LENGTH]
    return heard * float(track.std() / (heard.std() + 1e-12))


def write_meetings(folder: Path) -> None:
    rng, voices = np.random.default_rng(3), held_out_voices()
    folder.mkdir(parents=True, exist_ok=True)
    for kind, change in CHANGES.items():
        for size in _SIZES:
            chosen = {str(name): voices[name] for name in rng.choice(list(voices), size, replace=False)}
            samples, turns = simulate(chosen, change, rng)
            soundfile.write(folder / f"{kind}-{size}.flac", samples, SAMPLE_RATE)
            (folder / f"{kind}-{size}.rttm").write_text(format_rttm(turns, f"{kind}-{size}"))


if __name__ == "__main__":
    write_meetings(Path(sys.argv[1]))
