"""Meetings of 1 to 16 people, with real voices in simulated turns and rooms.

python -m benchmarks.simulation POOL FOLDER

Each draws its own habits of talk, how alike its people are, how much they vary, and what goes wrong in it.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import binary_closing

from benchmarks.changing import raised
from benchmarks.data import DATA
from benchmarks.voices import POOLS, choose, voices
from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.clock import FRAME_SAMPLES, SAMPLE_RATE
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.files.labels.rttm import format_rttm
from lcm_stream.models.interface.speech import runs
from lcm_stream.training.activity import active_frames
from lcm_stream.training.corpus import SoundFolders
from lcm_stream.training.noises import coloured, hiss
from lcm_stream.training.scenes import DIRECT_SAMPLES, Sounds, looped, pick, room_response, unit_level

SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
# Each pool has a meeting of each size in each style. People mingle, or have the floor in order, or leave no pauses,
# or talk over a sound that comes and goes. Or, if they are few, one holds forth while the others only answer.
STYLES = (*["mingled"] * 4, "in order", "brisk", "brisk", "over sound", "listening", "listening")
_MOST_LISTENING = 4  # People.
MISHAPS = ("headset", "raised", "moves", "noise", "quiet")
_BRISK_MISHAPS = ("dials in", "replugged", "replugged", "raised")
# The default model never trained on these, so they move its embeddings as users' sounds will.
_UNHEARD_SOUNDS = ("noise/train.ogg", "noise/running_tap.ogg", "noise/coffee-shop.ogg", "music/vibe-ace.ogg")
_MOST_SPEECH = {"mingled": 420, "in order": 210, "brisk": 140, "over sound": 160, "listening": 160}  # Seconds.
_LONGEST_PAUSE, _BRISK_PAUSE = 90, 25  # Frames, inside a turn.


@dataclass(frozen=True)
class Speech:
    who: int
    start: int  # Samples.
    samples: Floats


def meeting(people: dict[str, Floats], rng: np.random.Generator, style: str) -> tuple[Floats, list[Turn]]:
    names, tracks = list(people), list(people.values())
    if rng.random() < 0.5:
        tracks = _on_one_microphone(tracks)
    is_brisk = style == "brisk"
    phrases = _shares(tracks, _MOST_SPEECH[style], _BRISK_PAUSE if is_brisk else _LONGEST_PAUSE, rng)
    if style == "in order":
        turns = list(in_succession(_one_by_one(phrases, rng), rng))
    elif style == "listening":
        turns = list(with_answers(phrases, rng))
    else:
        turns = list(take_turns(phrases, rng, is_brisk))
    mishaps = {"brisk": _BRISK_MISHAPS, "listening": ("raised", "noise")}.get(style, MISHAPS)
    mishap = rng.choice(mishaps) if rng.random() < (0.8 if len(names) < 4 else 0.3) else None
    return record(turns, names, "unheard sound" if style == "over sound" else mishap, rng)


def hour(people: dict[str, Floats], rng: np.random.Generator) -> tuple[Floats, list[Turn]]:
    """Return six parts of ten minutes. The first person is away for the middle four, and the last joins in the fifth.

    Nobody has so much speech, so what they say comes round again.
    """
    phrases, parts = [cycle(_phrases(track, _LONGEST_PAUSE)) for track in people.values()], []
    for part in range(6):
        shares = rng.dirichlet(np.full(len(people), 4))
        shares[0], shares[-1] = shares[0] * (part in (0, 5)), shares[-1] * (part >= 4)
        parts.append(
            [_enough(own, 590 * SAMPLE_RATE * share / shares.sum()) for own, share in zip(phrases, shares, strict=True)]
        )
    return record(list(in_succession(parts, rng)), list(people), None, rng)


def in_succession(parts: list[list[list[Floats]]], rng: np.random.Generator) -> Iterator[Speech]:
    """Yield the turns of several parts of a meeting, each with its own phrases for each person."""
    end = 0
    for phrases in parts:
        start = end
        for turn in take_turns(phrases, rng):
            yield Speech(turn.who, start + turn.start, turn.samples)
            end = max(end, start + turn.start + len(turn.samples))


def take_turns(phrases: list[list[Floats]], rng: np.random.Generator, is_brisk: bool = False) -> Iterator[Speech]:
    """Yield turns until all has been said. Some people join late, and listeners put in a word."""
    usual_turn, gap, interjections = np.exp(rng.uniform(0.4, 2.2)), rng.uniform(0.2, 0.9), rng.choice([0, 0.2, 0.6])
    left = np.array([sum(map(len, own)) for own in phrases], float)
    joins = np.where(rng.random(len(left)) < 0.2, rng.uniform(0.25, 0.7, len(left)), 1) * left.sum()
    joins[left.argmax()] = left.sum()
    now, recent = SAMPLE_RATE // 2, [-1, -1]
    while left.any():
        present = left * (left.sum() <= joins)
        odds = (present if present.any() else left).copy()
        odds *= np.where(
            np.arange(len(odds)) == recent[-1], 1e-3, 1 + len(odds) / 2 * (np.arange(len(odds)) == recent[-2])
        )
        who = int(rng.choice(len(odds), p=odds / odds.sum()))
        wanted, said = usual_turn * rng.lognormal(0, 0.9) * SAMPLE_RATE, [phrases[who].pop(0)]
        while phrases[who] and sum(map(len, said)) < wanted:
            said.append(phrases[who].pop(0))
        samples = np.concatenate(said)
        yield Speech(who, now, samples)
        left[who] -= len(samples)
        listeners = [other for other in np.flatnonzero(present) if other != who and phrases[other]]
        if listeners and rng.random() < interjections:
            other = int(rng.choice(listeners))
            word = pick(tuple(phrases[other]), rng)[: int(rng.uniform(0.3, 0.9) * SAMPLE_RATE)]
            yield Speech(
                other, now + int(rng.uniform(0.3, 1) * len(samples)), word * signal.windows.tukey(len(word), 0.2)
            )
        pause = (rng.exponential(gap) - 0.45) * (0.5 if is_brisk else 1)
        now += len(samples) + int(max(pause * SAMPLE_RATE, -len(samples) / 2))
        recent.append(who)


def with_answers(phrases: list[list[Floats]], rng: np.random.Generator) -> Iterator[Speech]:
    """Yield the turns of whoever has most to say. In the pauses between them, the others answer with a word or two."""
    teller = int(np.argmax([sum(map(len, own)) for own in phrases]))
    listeners = [who for who in range(len(phrases)) if who != teller]
    now, left, longest = SAMPLE_RATE // 2, phrases[teller][::-1], rng.uniform(0.8, 1.6)
    while left:
        wanted, said = rng.uniform(2, 7) * SAMPLE_RATE, [left.pop()]
        while left and sum(map(len, said)) < wanted:
            said.append(left.pop())
        turns = [(teller, np.concatenate(said))]
        if listeners:
            who = int(rng.choice(listeners))
            word = _loudest(np.concatenate(phrases[who]), int(rng.uniform(0.4, longest) * SAMPLE_RATE), rng)
            turns.append((who, word * signal.windows.tukey(len(word), 0.1)))
        for who, samples in turns:
            yield Speech(who, now, samples)
            now += len(samples) + int(rng.uniform(0.1, 0.5) * SAMPLE_RATE)


def record(
    turns: list[Speech], names: list[str], mishap: str | None, rng: np.random.Generator
) -> tuple[Floats, list[Turn]]:
    """Return the turns as one microphone hears them, and when each person speaks."""
    people, length = len(names), max(turn.start + len(turn.samples) for turn in turns) + SAMPLE_RATE
    room = room_response(_sounds(), rng) if rng.random() < 0.6 else np.ones(1, np.float32)
    distances, gains = rng.uniform(0.6, 1.4, people), rng.normal(0, rng.uniform(0.5, 4), people)
    liveliness = rng.choice([0, 0.4, 1])  # How much each turn's pitch, level and direction stray.
    unlucky, since = rng.integers(people), rng.uniform(0.2, 0.7) * length
    until = since + rng.uniform(0.15, 0.4) * length
    far_room, band = room_response(_sounds(), rng), (rng.uniform(150, 400), rng.choice([3400, 3400, 6500]))
    mixture, spans = np.zeros(length + 4 * SAMPLE_RATE, np.float32), []
    for turn in turns:
        samples, response = turn.samples, room.copy()
        gain = gains[turn.who] + 3 * liveliness * rng.normal()
        response[DIRECT_SAMPLES:] *= distances[turn.who] * np.exp(0.15 * liveliness * rng.normal())
        level = np.sqrt(np.mean(samples**2))
        if liveliness and len(samples) > 1024:
            samples = coloured(raised(samples, np.exp(0.05 * liveliness * rng.normal())), rng, 1.5 * liveliness)
        if turn.who == unlucky and mishap == "quiet":
            gain, response = gain - 16, far_room
        elif turn.who == unlucky and mishap == "dials in":
            samples = _within((300, 3400), samples)
        elif turn.who == unlucky and turn.start > since:
            if mishap == "headset":
                samples = _within(band, samples)
            elif mishap == "moves":
                gain, response = gain - 7, far_room
            elif mishap == "raised" and turn.start < until and len(samples) > 1024:
                gain, samples = gain + 7, raised(samples, 1.25)
        heard = signal.oaconvolve(samples, response)
        heard *= level * 10 ** (gain / 20) * np.sqrt(len(samples) / (heard @ heard + 1e-12))
        heard = heard[: len(mixture) - turn.start]
        mixture[turn.start : turn.start + len(heard)] += heard
        spoken = (
            runs(binary_closing(np.pad(active_frames(samples), 50), np.ones(50))[50:-50]) if len(samples) > 4000 else []
        )
        spans += [(turn.start + a * FRAME_SAMPLES, turn.start + b * FRAME_SAMPLES, turn.who) for a, b in spoken[:1]]
        if spoken:
            spans[-1] = (spans[-1][0], turn.start + spoken[-1][1] * FRAME_SAMPLES, turn.who)
    mixture = unit_level(mixture[:length])
    floor = rng.uniform(28 if mishap == "quiet" else 14, 45)
    mixture += looped(unit_level(hiss(20 * SAMPLE_RATE, rng)), length, rng) * 10 ** (-floor / 20)
    if mishap == "noise":
        bed = mixture[int(since) : int(until)]
        bed += unit_level(looped(pick(_sounds().noises + _sounds().music, rng), len(bed), rng)) * 10 ** (
            -rng.uniform(8, 18) / 20
        )
    if mishap == "unheard sound":
        under = mixture[int(since * rng.random()) : int(until + rng.uniform(0, 0.5) * length)]
        sound = coloured(looped(read_mono(DATA / rng.choice(_UNHEARD_SOUNDS), 60), len(under), rng), rng, 6)
        under += unit_level(sound) * 10 ** (-rng.uniform(3, 14) / 20)
    if mishap == "replugged":  # Everyone sounds different for a time, as with another microphone or a nearer fan.
        other = mixture[int(since) : int(until + rng.uniform(0, 0.5) * length)]
        other[:] = coloured(other, rng, 5) * 10 ** (rng.uniform(-8, 8) / 20)
        other += unit_level(hiss(len(other), rng)) * other.std() * 10 ** (-rng.uniform(12, 35) / 20)
    if rng.random() < 0.15:
        mixture = _within((300, 3400), mixture)
    return 0.7 * mixture / np.abs(mixture).max(), [
        Turn(a / SAMPLE_RATE, b / SAMPLE_RATE, names[who]) for a, b, who in spans
    ]


def _shares(tracks: list[Floats], speech: float, longest_pause: int, rng: np.random.Generator) -> list[list[Floats]]:
    """Return what each person will say, as phrases. Some say far more than others."""
    shares = rng.dirichlet(np.full(len(tracks), rng.choice([1.5, 4, 20])))
    wanted = np.maximum(shares * min(speech * SAMPLE_RATE, 1.3 * sum(map(len, tracks))), 6 * SAMPLE_RATE)
    kept = []
    for track, samples in zip(tracks, wanted, strict=True):
        phrases = _phrases(track, longest_pause)
        count = int(np.searchsorted(np.cumsum(list(map(len, phrases))), samples)) + 1
        first = rng.integers(max(len(phrases) - count, 0) + 1)
        kept.append(phrases[first : first + count])
    return kept


def _one_by_one(phrases: list[list[Floats]], rng: np.random.Generator) -> list[list[list[Floats]]]:
    """Return a part for each person, as in a round of reports. The first may be a host, who is in them all."""
    has_host, parts = len(phrases) > 2 and rng.random() < 0.5, []
    for guest in range(has_host, len(phrases)):
        part = [own if who == guest else [] for who, own in enumerate(phrases)]
        if has_host:
            part[0] = phrases[0][guest - 1 :: len(phrases) - 1]
        parts.append(part)
    return parts


def _loudest(track: Floats, length: int, rng: np.random.Generator) -> Floats:
    """Return the loudest of a few stretches, so that it is speech."""
    return max((track[start : start + length] for start in rng.integers(len(track) - length, size=5)), key=np.var)


def _enough(phrases: Iterator[Floats], samples: float) -> list[Floats]:
    taken: list[Floats] = []
    while sum(map(len, taken)) < samples:
        taken.append(next(phrases))
    return taken


def _phrases(track: Floats, longest_pause: int) -> list[Floats]:
    """Cut speech at its pauses, which are shortened if they are long."""
    bursts = np.array(runs(active_frames(track)))
    pauses = np.minimum(bursts[1:, 0] - bursts[:-1, 1], longest_pause)
    starts, ends = (
        bursts[:, 0] - np.r_[0, np.minimum(pauses // 2, 8)],
        bursts[:, 1] + np.r_[pauses - np.minimum(pauses // 2, 8), 0],
    )
    phrases = [track[a * FRAME_SAMPLES : b * FRAME_SAMPLES] for a, b in zip(starts, ends, strict=True)]
    return [phrase * signal.windows.tukey(len(phrase), 160 / len(phrase)).astype(np.float32) for phrase in phrases]


def _on_one_microphone(tracks: list[Floats]) -> list[Floats]:
    """Take most of the difference between their long-term spectra away, since each came with a microphone."""
    spectra = np.array([10 * np.log10(_mean_spectrum(track) + 1e-9) for track in tracks])
    gains = 10 ** (np.clip(0.7 * (spectra.mean(axis=0) - spectra), -15, 15) / 20)
    filters = [signal.firwin2(65, np.linspace(0, 1, len(gain)), gain).astype(np.float32) for gain in gains]
    return [unit_level(signal.oaconvolve(track, taps, "same")) for track, taps in zip(tracks, filters, strict=True)]


def _mean_spectrum(track: Floats) -> Floats:
    """Return what SciPy's `welch` does with frames of 64 samples, in a small part of its time."""
    frames, window = sliding_window_view(track, 64)[::32], signal.get_window("hann", 64).astype(np.float32)
    spectra = fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * window)
    return np.mean(np.abs(spectra) ** 2, axis=0) / 12


def _within(band: tuple[float, float], samples: Floats) -> Floats:
    return signal.sosfilt(signal.butter(8, band, "bandpass", fs=SAMPLE_RATE, output="sos"), samples).astype(np.float32)


@cache
def _sounds() -> Sounds:
    return SoundFolders(DATA / "rooms", DATA / "noise", DATA / "music", ("coffee-shop.*", "city.*")).load()


def save(folder: Path, name: str, samples: Floats, turns: list[Turn]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / f"{name}.flac", samples, SAMPLE_RATE)
    (folder / f"{name}.rttm").write_text(format_rttm(sorted(turns, key=lambda turn: turn.start), name))


def write_meetings(pool: str, folder: Path) -> None:
    for number, style in enumerate(STYLES):
        for size in SIZES:
            is_too_large = style == "listening" and size > _MOST_LISTENING
            if is_too_large or (folder / f"{pool}-{size:02}-{number}.rttm").exists():
                continue
            rng = np.random.default_rng([POOLS.index(pool), number, size])
            people = {name: voices(pool)[name] for name in choose(pool, size, number % 2 == 0, rng)}
            save(folder, f"{pool}-{size:02}-{number}", *meeting(people, rng, style))


def write_hour(pool: str, size: int, folder: Path) -> Path:
    name, rng = f"hour-{pool}-{size:02}", np.random.default_rng([POOLS.index(pool), size])
    if not (folder / f"{name}.rttm").exists():
        save(folder, name, *hour({who: voices(pool)[who] for who in choose(pool, size, False, rng)}, rng))
    return folder / f"{name}.flac"


if __name__ == "__main__":
    write_meetings(sys.argv[1], Path(sys.argv[2]))
