"""Simulated meetings round a table, heard by several microphones at once. Lengths are metres."""

import io
from dataclasses import dataclass

import numpy as np
import pyroomacoustics
from scipy import signal

from benchmarks.changing import SECONDS, Change, take_turns
from benchmarks.data import DATA
from lcm_stream import Turn
from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.clock import SAMPLE_RATE
from lcm_stream.base.folders import cache_folder
from lcm_stream.files.audio.reading import read_mono
from lcm_stream.training.noises import hiss
from lcm_stream.training.scenes import looped, unit_level

# A room's microphones: two that are 8 cm apart, a ring 20 cm across, and four that are strewn over the table.
LAPTOP, RING, STREWN = [0, 1], [*range(2, 10)], [*range(10, 14)]

_VERSION = 1  # Of the cached responses.
FREE_SEAT, _BEHIND_FIRST, _NOISE_SOURCE = 4, 5, 6  # The places after the four seats.
_POSES, _SWAY = 3, 0.04  # A head shifts among so many points, with this deviation along each axis.
_POSE_SAMPLES = 2 * SAMPLE_RATE
_REVERBERATION_TIME = 0.4
_RESPONSE_SAMPLES = int(_REVERBERATION_TIME * SAMPLE_RATE)
_SENSOR_NOISE, _NOISE_LEVEL = 10 ** (-30 / 20), 10 ** (-10 / 20)


@dataclass(frozen=True)
class Scene:
    people: int = 4
    moves: tuple[tuple[int, int], ...] = ()  # Who takes which seat, half way through the meeting.
    in_line: bool = False  # The second sits 60 cm behind the first, as seen from the middle of the table.
    noise: str | None = None  # Plays from one spot after the first third, 10 dB under the talk.


def simulate(
    voices: dict[str, Floats], scene: Scene, room: int, microphones: list[int], rng: np.random.Generator
) -> tuple[Floats, list[Turn]]:
    """Return what some microphones of the room with this number hear, (frame, microphone), and the turns."""
    responses = _responses(room)[:, :, microphones]
    chosen = {str(name): voices[name] for name in rng.permutation(list(voices))[: scene.people]}
    tracks, turns = take_turns(chosen, Change(), rng)
    seats = [_BEHIND_FIRST if scene.in_line and who == 1 else who for who in range(len(tracks))]
    before, after = list(tracks.copy()), []
    for who, seat in scene.moves:
        own = [turn for turn in turns if turn.speaker == list(chosen)[who]]
        moved = max((turn.end for turn in own if turn.start < SECONDS / 2), default=0)
        before[who][round(moved * SAMPLE_RATE) :] = 0
        after.append((seat, tracks[who] - before[who]))
    placed = [*zip(seats, before, strict=True), *after]
    heard = unit_level(np.sum([_swaying(track, responses[seat], rng) for seat, track in placed], axis=0))
    if scene.noise:
        noise = looped(read_mono(DATA / scene.noise, 60), 2 * heard.shape[1] // 3, rng)
        heard[:, -len(noise) :] += _NOISE_LEVEL * unit_level(_swaying(noise, responses[_NOISE_SOURCE, :1], rng))
    for channel in heard:
        channel += _SENSOR_NOISE * unit_level(hiss(len(channel), rng))
        channel *= 10 ** (rng.normal(0, 1) / 20)
    return (0.7 * heard.T / np.abs(heard).max()).astype(np.float32), turns


def _swaying(track: Floats, poses: Floats, rng: np.random.Generator) -> Floats:
    """Return the track as heard from a head that shifts from pose to pose."""
    heard = np.zeros((poses.shape[1], len(track) + _RESPONSE_SAMPLES), np.float32)
    for start in range(0, len(track), _POSE_SAMPLES):
        piece, pose = track[start : start + _POSE_SAMPLES], poses[rng.integers(len(poses))]
        if piece.any():
            heard[:, start : start + len(piece) + _RESPONSE_SAMPLES - 1] += signal.fftconvolve(
                piece[None], pose, axes=1
            )
    return heard[:, : len(track)]


def _responses(room: int) -> Floats:
    """Return a room's impulse responses, (place, pose, microphone, sample), from the cache if they are there."""
    path = cache_folder() / f"rooms-{_VERSION}" / f"{room}.npy"
    if not path.exists():
        np.save(content := io.BytesIO(), _by_image_sources(np.random.default_rng([room, 0])))
        write_file(path, content.getvalue())
    return np.load(path)


def _by_image_sources(rng: np.random.Generator) -> Floats:
    size = rng.uniform((5, 5, 2.6), (7.5, 6, 3.2))
    table = np.array([*size[:2] / 2 + rng.uniform(-0.3, 0.3, 2), 0.8])

    def around_table(turns: Floats, radii: Floats | float, height: float) -> Floats:
        angles = 2 * np.pi * turns
        return table + np.column_stack([radii * np.cos(angles), radii * np.sin(angles), np.full(len(turns), height)])

    laptop = around_table(np.full(2, rng.uniform()), np.array([0.2, 0.28]), 0.15)
    ring = around_table(np.arange(8) / 8 + rng.uniform(), 0.1, 0)
    strewn = around_table(np.arange(4) / 4 + rng.uniform(0, 0.2, 4), rng.uniform(0.2, 0.5, 4), 0)
    microphones = np.concatenate([laptop, ring, strewn])
    bearings, radii = rng.permutation(5) / 5 + rng.uniform() + rng.uniform(-0.04, 0.04, 5), rng.uniform(0.9, 1.3, 5)
    places = around_table(np.r_[bearings, bearings[0], rng.uniform()], np.r_[radii, radii[0], 2], 0.4)
    places[_BEHIND_FIRST] += (places[0] - table) * (0.6 / radii[0])

    absorption, order = pyroomacoustics.inverse_sabine(_REVERBERATION_TIME, size)
    responses = np.zeros((len(places), _POSES, len(microphones), _RESPONSE_SAMPLES), np.float32)
    for place, pose in np.ndindex(responses.shape[:2]):
        box = pyroomacoustics.ShoeBox(
            size, SAMPLE_RATE, materials=pyroomacoustics.Material(absorption), max_order=order
        )
        box.add_microphone_array(microphones.T).add_source(places[place] + rng.normal(0, _SWAY, 3)).compute_rir()
        responses[place, pose] = [response[:_RESPONSE_SAMPLES] for (response,) in box.rir]
    return responses
