"""The labelled speech to train on: a folder a speaker, or a manifest."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcm_stream.base.limits import plain_spelling
from lcm_stream.base.tables import headed_rows
from lcm_stream.base.text import read_text
from lcm_stream.errors import LcmStreamError, warn
from lcm_stream.files.audio.reading import audio_files_in, read_mono
from lcm_stream.training.scenes import Sounds

_LONGEST_SOUND = 60.0
_HELD_OUT_POOL = 4  # Speakers are held out from this many times as many, those with the most audio.

Corpus = dict[str, list[Path]]  # Each speaker's recordings.


@dataclass(frozen=True)
class SoundFolders:
    rooms: Path | None = None
    noises: Path | None = None
    music: Path | None = None
    held_out: tuple[str, ...] = ()  # Patterns for the names of files that are left out, for testing.

    def load(self) -> Sounds:
        kinds = []
        for folder in (self.rooms, self.noises, self.music):
            paths = audio_files_in(folder) if folder else []
            sounds = [read_mono(path, _LONGEST_SOUND) for path in paths if not any(map(path.match, self.held_out))]
            kinds.append(tuple(sound for sound in sounds if len(sound) > 100 and sound.any()))
            if folder and not kinds[-1]:
                raise LcmStreamError(f"there is no audio in {folder}")
        return Sounds(*kinds)


def read_corpus(source: Path) -> Corpus:
    corpus = _read_folders(source) if source.is_dir() else _read_manifest(source)
    if len(corpus) < 2:
        layout = "a folder for each speaker, or a manifest with the columns speaker and path"
        raise LcmStreamError(f"{source} has {len(corpus)} speakers, and at least 2 are needed: give {layout}")
    return {speaker: corpus[speaker] for speaker in sorted(corpus)}


def split_corpus(corpus: Corpus, count: int, seed: int) -> tuple[Corpus, list[str]]:
    """Return the corpus without `count` of its speakers, and their names."""
    if count > len(corpus) - 2:
        raise LcmStreamError(f"{count} speakers cannot be held out of {len(corpus)}")
    by_size = sorted(corpus, key=lambda speaker: -sum(path.stat().st_size for path in corpus[speaker]))
    held_out = set(
        map(str, np.random.default_rng(seed).choice(by_size[: _HELD_OUT_POOL * count], count, replace=False))
    )
    return {speaker: paths for speaker, paths in corpus.items() if speaker not in held_out}, sorted(held_out)


def _read_folders(source: Path) -> Corpus:
    corpus: Corpus = {}
    for path in audio_files_in(source):
        if path.parent == source:
            warn(f"{path} is in no speaker's folder, and is left out")
        else:
            corpus.setdefault(path.relative_to(source).parts[0], []).append(path)
    return corpus


def _read_manifest(manifest: Path) -> Corpus:
    corpus: Corpus = {}
    for where, row in headed_rows(read_text(manifest), str(manifest), ("speaker", "path")):
        if not (row["speaker"] and row["path"]):
            raise LcmStreamError(f"{where}: the speaker or the path is missing")
        typed = row["path"].replace("\\", "/")
        # macOS may hold an accent as a character of its own, in the list or in the file's name.
        spellings = [typed, unicodedata.normalize("NFC", typed), unicodedata.normalize("NFD", typed)]
        path = next(filter(Path.is_file, map(manifest.parent.joinpath, spellings)), None)
        if path is None:
            raise LcmStreamError(f"{where}: there is no file {manifest.parent / typed}")
        corpus.setdefault(plain_spelling(row["speaker"]), []).append(path)
    return corpus
