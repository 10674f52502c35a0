"""A folder of enrolled voices: one JSON file for each person and model."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.base.atomic import write_file
from lcm_stream.base.limits import check_speaker_name
from lcm_stream.base.text import parse_json, read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.labels.rttm import token
from lcm_stream.models.interface.model import Model
from lcm_stream.models.loading import ModelChoice, for_voices, load_model
from lcm_stream.models.shipped import PLP_FINGERPRINT

VOICE_VERSION = 1
LEAST_VOICE_SECONDS = 3.0
_SUFFIX = ".voice.json"
_MOST_TAKES = 16
_ANOTHER_PERSON = 0.25  # A take whose similarity is this far below the threshold is hardly the same person's.


@dataclass(frozen=True)
class Voice:
    name: str
    model: str  # The fingerprint of its embedding.
    takes: Floats  # A row of statistics for each time that the person was enrolled.
    path: Path

    @property
    def seconds(self) -> float:
        return float(self.takes[:, -1].sum())


def list_voices(folder: Path) -> list[Voice]:
    """Return the folder's voices. A file that cannot be read is skipped with a warning, so that the others work."""
    if not folder.is_dir():
        raise LcmStreamError(f"there is no folder of voices {folder}; `lcm-stream enroll` makes one", "no_voices")
    voices = []
    for path in sorted(path for path in folder.iterdir() if path.match(f"[!.]*{_SUFFIX}")):
        try:
            voices.append(_read(path))
        except LcmStreamError as error:
            warn(f"{error}; that voice is skipped")
    return voices


def load_voices(folder: str | Path | None, choice: ModelChoice) -> tuple[list[Voice], Model]:
    """Return the folder's voices, and the chosen model in a form that can name them all.

    Of a person who was enrolled with several models, only the voice that fits best is used.
    """
    model, voices = load_model(choice), [] if folder is None else list_voices(Path(folder))
    served = {voice.name for voice in voices if voice.model == model.identity}
    voices = [voice for voice in voices if voice.model == model.identity or voice.name not in served]
    model = for_voices(model, {voice.model for voice in voices})
    served |= {voice.name for voice in voices if _fits(voice, model)}
    voices = [voice for voice in voices if _fits(voice, model) or voice.name not in served]
    return [replace(v, takes=model.voice_spaces[space_of(v, model)].fitted(v.takes)) for v in voices], model


def space_of(voice: Voice, model: Model) -> int:
    """Return the number of the model's voice space that a voice lies in."""
    for number, space in enumerate(model.voice_spaces):
        if voice.model == space.fingerprint and voice.takes.shape[1] > space.dimensions:
            return number
    theirs, ours = model_name(voice.model), model_name(model.identity)
    problem = f"the voice of {voice.name} in {voice.path.parent} belongs to the model {theirs}, not {ours}"
    their_choice = "that model's file as --model" if theirs == voice.model else f"--model {theirs}"
    raise LcmStreamError(f"{problem}: give {their_choice}, or enroll {voice.name} again with this one", "wrong_model")


def model_name(fingerprint: str) -> str:
    """Return what a user types for the model with this embedding. A model of their own has only its fingerprint."""
    names = {load_model("default").identity: "default", "campplus": "neural", PLP_FINGERPRINT: "plp"}
    return names.get(fingerprint, fingerprint)


def store_voice(folder: Path, name: str, statistics: Floats, model: Model) -> Voice:
    """Enroll a person. Doing so again adds a take, which helps in another room or on another microphone."""
    name, space = check_speaker_name(name), model.voice_spaces[0]
    if (seconds := float(statistics[-1])) < LEAST_VOICE_SECONDS:
        problem = f"a voice needs {LEAST_VOICE_SECONDS:g} s of speech; there is {seconds:.1f} s"
        raise LcmStreamError(problem, "too_short")
    known = [voice for voice in list_voices(folder) if voice.name == name] if folder.exists() else []
    if folder.exists() and not known:
        load_voices(folder, model)  # A newcomer with another model would leave no model that can name everyone.
    # The hash parts names that differ only in case or punctuation.
    digest = hashlib.sha256(f"{name}\n{model.identity}".encode()).hexdigest()[:8]
    voice = Voice(name, model.identity, space.take(statistics)[None], folder / f"{token(name)[:40]}-{digest}{_SUFFIX}")
    if earlier := next((other for other in known if other.model == voice.model), None):
        earlier = replace(earlier, takes=model.voice_spaces[space_of(earlier, model)].fitted(earlier.takes))
        if space.similarity(voice.takes, earlier.takes).max() < space.threshold - _ANOTHER_PERSON:
            undo = "if it is someone else, remove it with `lcm-stream voices delete --take`"
            warn(f"take {min(len(earlier.takes) + 1, _MOST_TAKES)} of {name} does not sound like the others; {undo}")
        voice = replace(earlier, takes=np.vstack([earlier.takes, voice.takes])[-_MOST_TAKES:])
    _write(voice)
    return voice


def delete_voice(folder: Path, name: str, take: int | None = None) -> None:
    """Forget a person, or only one of their takes. Takes count from 1, in the order of `list_voices`."""
    voices, name = list_voices(folder), check_speaker_name(name)
    if not (named := [voice for voice in voices if voice.name == name]):
        raise LcmStreamError(f"{folder} has no voice {name!r}; it has: {', '.join(v.name for v in voices) or 'none'}")
    takes = [(voice, row) for voice in named for row in range(len(voice.takes))]
    if take is not None:
        if not 1 <= take <= len(takes):
            raise LcmStreamError(f"{name} has no take {take}: there are {len(takes)}")
        voice, row = takes[take - 1]
        if len(voice.takes) > 1:
            return _write(replace(voice, takes=np.delete(voice.takes, row, axis=0)))
        named = [voice]
    for voice in named:
        voice.path.unlink()


def _fits(voice: Voice, model: Model) -> bool:
    return any(voice.model == space.fingerprint for space in model.voice_spaces)


def _write(voice: Voice) -> None:
    content = {"version": VOICE_VERSION, "name": voice.name, "model": voice.model, "takes": voice.takes.tolist()}
    write_file(voice.path, json.dumps(content) + "\n", private=True)


def _read(path: Path) -> Voice:
    content = parse_json(read_text(path), str(path))
    for key, kind in {"version": int, "name": str, "model": str, "takes": list}.items():
        if not isinstance(content, dict) or not isinstance(content.get(key), kind):
            raise LcmStreamError(f"{path} is damaged: it has no valid {key}")
        if content["version"] != VOICE_VERSION:
            raise LcmStreamError(f"{path} has format version {content['version']!r:.20}; upgrade lcm-stream")
    try:
        name, takes = check_speaker_name(content["name"]), np.array(content["takes"], np.float64)
        if takes.ndim == 2 and (np.abs(takes) < 1e9).all() and (takes[:, -1] > 0).all():
            # The first neural voices also named the i-vectors beside the embedding, which naming never used.
            return Voice(name, content["model"].split("+")[0], takes.astype(np.float32), path)
    except LcmStreamError as error:
        raise LcmStreamError(f"{path} is damaged: {error}") from None
    except (ValueError, TypeError, IndexError, OverflowError, RecursionError):
        pass
    raise LcmStreamError(f"{path} is damaged: it has no valid takes")
