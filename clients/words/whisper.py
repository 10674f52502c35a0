"""Whisper, run by faster-whisper on the processor."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any

import numpy as np

from lcm_stream.clients.words.utterances import Utterance
from lcm_stream.errors import LcmStreamError, require_extra
from lcm_stream.files.transcripts.transcript import Cue

WINDOW_SECONDS = 28.0  # Whisper hears 30 s at a time, and takes about as long over less.
_PEAK = 0.5
_SURE_OF_LANGUAGE, _SECONDS_FOR_LANGUAGE = 0.8, 5.0


class Whisper:
    """`model` is a folder, or a name that faster-whisper downloads once. With no `language`, it is detected."""

    def __init__(self, model: str, language: str | None, threads: int, beam_size: int) -> None:
        self._model = _load(model, threads)
        self.language, self._beam_size = language and language.lower(), beam_size
        if self.language and self.language not in (known := self._model.supported_languages):
            raise LcmStreamError(f"the Whisper model has no language {language!r:.40}; it has {', '.join(known)}")

    def recognise(self, utterances: Sequence[Utterance]) -> list[Cue]:
        """Return cues with timed words, in the stream's time, for utterances that are heard end to end."""
        audio = np.concatenate([_levelled(utterance) for utterance in utterances])
        segments, about = self._model.transcribe(
            audio,
            language=self.language,
            beam_size=self._beam_size,
            word_timestamps=True,
            condition_on_previous_text=False,  # Or one mistake is repeated for minutes.
            vad_filter=True,  # A second opinion, since Whisper makes words of any noise that is taken for speech.
        )
        if about.language_probability > _SURE_OF_LANGUAGE and about.duration_after_vad > _SECONDS_FOR_LANGUAGE:
            self.language = about.language  # Short utterances would each get a guess of their own.
        return [cue for segment in segments for cue in _cues(segment.words or [], utterances)]


def in_windows(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    """Group neighbours that Whisper can hear in one go."""
    window: list[Utterance] = []
    for utterance in utterances:
        if window and sum(each.seconds for each in (*window, utterance)) > WINDOW_SECONDS:
            yield window
            window = []
        window.append(utterance)
    if window:
        yield window


def _load(model: str, threads: int) -> Any:
    require_extra("words", "faster_whisper")
    path = Path(model).expanduser()
    is_folder = (path / "model.bin").is_file()
    if not is_folder and (path.is_absolute() or model.startswith(".") or (path.exists() and len(path.parts) > 1)):
        raise LcmStreamError(f"{model} is not a folder with a faster-whisper model: it needs a model.bin")

    from faster_whisper import WhisperModel

    try:
        return WhisperModel(str(path) if is_folder else model, "cpu", compute_type="int8", cpu_threads=threads)
    except Exception as error:  # The hub's client, CTranslate2 and the tokenizer share no class of error.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise LcmStreamError(f"cannot load the Whisper model {model}: {reason}") from None


def _levelled(utterance: Utterance) -> Any:
    """Return the samples at a usual level and with no offset, since the engine labels audio of any."""
    samples = utterance.samples - utterance.samples.mean()
    return samples * (_PEAK / max(float(np.abs(samples).max()), 1e-9))


def _cues(words: Sequence[Any], utterances: Sequence[Utterance]) -> Iterator[Cue]:
    """Yield a segment's words as a cue for each utterance that they fall in."""
    offsets = list(accumulate((utterance.seconds for utterance in utterances), initial=0.0))

    def holder(word: Any) -> int:
        # Whisper stretches a word back over the pause before it, so its end is the surer time.
        moment = max((word.start + word.end) / 2, word.end - 0.1)
        return sum(offset <= moment for offset in offsets[1:-1])

    def timed(word: Any, index: int) -> Cue:
        utterance = utterances[index]
        start, end = (
            round(utterance.start + min(max(float(time) - offsets[index], 0), utterance.seconds), 2)
            for time in (word.start, max(word.start, word.end))
        )
        return Cue(start, end, word.word, extra={"probability": round(float(word.probability), 3)})

    for index, run in groupby(words, holder):
        own = [timed(word, index) for word in run]
        if any(map(str.isalnum, text := "".join(word.text for word in own))):
            yield Cue(own[0].start, own[-1].end, text, own)
