"""Whisper, run by faster-whisper."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from lcm_stream.base.arrays import Floats
from lcm_stream.clients.words.model import load_whisper
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.pieces import cut_into_pieces
from lcm_stream.files.transcripts.punctuation import ends_sentence
from lcm_stream.files.transcripts.transcript import Cue

MAX_PROMPT = 2000  # Characters. Whisper reads about the first 150 words.
# Whisper makes words of any noise, so its speech detector shortens long pauses. They keep twice the padding.
SETTINGS = {"word_timestamps": True, "vad_filter": True, "vad_parameters": {"speech_pad_ms": 1000}}
SCORES = ("avg_logprob", "no_speech_prob", "compression_ratio", "temperature")  # Of each cue.
_FAINT, _USUAL_PEAK = 0.05, 0.5
# Probabilities of a language. A likely one is taken only if the one before is ruled out.
_SURE, _LIKELY, _RULED_OUT = 0.8, 0.5, 0.02
_CUE_PAUSE = 1.0  # Seconds. A longer pause ends a cue, since another channel may speak in it.


class Whisper:
    """`prompt` has names and terms as they are to be spelled. With no `language`, it is detected and may change."""

    def __init__(
        self,
        model: str,
        language: str | None,
        threads: int,
        beam_size: int,
        prompt: str | None = None,
        device: str = "cpu",
    ) -> None:
        if len(prompt := (prompt or "").strip()) > MAX_PROMPT:
            raise LcmStreamError(f"the prompt can have at most {MAX_PROMPT:,} characters")
        self._model, self._beam_size = load_whisper(model, device, threads), beam_size
        self._language, known = language and language.lower(), self._model.supported_languages
        if self._language and self._language not in known:
            raise LcmStreamError(f"the Whisper model has no language {language!r:.40}; it has {', '.join(known)}")
        self._language = self._language or (known[0] if len(known) == 1 else None)
        self._network = self._model.model = _SteadyLanguage(self._model.model)
        # Whisper copies the prompt's style, so with no full stop there it would write none.
        self._prompt = prompt if not prompt or ends_sentence(prompt) else f"{prompt}."

    def for_another_stream(self) -> Self:
        """Return a recogniser that shares the model, but detects its own language."""
        other = copy.copy(self)
        other._model = copy.copy(self._model)
        other._network = other._model.model = _SteadyLanguage(self._network.network)
        return other

    def recognise(self, samples: Floats, start: float = 0.0, channel: int | None = None) -> Iterator[Cue]:
        """Yield cues with timed words, as they are found, for mono audio that begins at the time `start`."""
        try:
            yield from self._cues(_levelled(samples), start, channel)
        except Exception as error:  # Such as a lack of memory, or of CUDA's libraries.
            raise LcmStreamError(f"Whisper failed: {type(error).__name__}: {error}", "engine_failed") from None

    def _cues(self, samples: Floats, start: float, channel: int | None) -> Iterator[Cue]:
        segments, _ = self._model.transcribe(
            samples,
            language=self._language or "en",  # With `multilingual`, this only saves a pass to detect the first one.
            multilingual=not self._language,
            beam_size=self._beam_size,
            hotwords=self._prompt or None,
            **SETTINGS,
        )
        for segment in segments:
            about = {"language": self._language or self._network.language}
            about |= {score: round(getattr(segment, score), 4) for score in SCORES}
            for words in _between_pauses(_whole_words(segment.words or [], start)):
                if any(map(str.isalnum, text := "".join(word.text for word in words))):
                    yield Cue(words[0].start, words[-1].end, text, words, extra=about, channel=channel)


class _SteadyLanguage:
    """Whisper's network, except that only a good guess changes the language. A short phrase gives a poor one."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.language: str | None = None  # Of the latest window.
        self._sure: tuple[str, float] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.network, name)

    def detect_language(self, encoded: Any) -> list[list[tuple[str, float]]]:
        guesses = self.network.detect_language(encoded)[0]
        token, probability = guess = guesses[0]
        is_ruled_out = self._sure is not None and dict(guesses)[self._sure[0]] < _RULED_OUT
        if probability >= (_LIKELY if is_ruled_out else _SURE):
            self._sure = guess
        token, probability = self._sure or guess
        self.language = token.strip("<|>")
        return [[(token, probability)]]


def _levelled(samples: Floats) -> Floats:
    """Return the samples at a usual level and with no offset, since the engine labels audio of any level."""
    centred = samples - samples.mean()
    peak = float(np.quantile(np.abs(centred), 0.9999))  # Not the very highest, which may be a click.
    is_usual = _FAINT < peak <= 1 and abs(samples.mean()) < _FAINT * peak
    return samples if is_usual or not peak else centred * np.float32(_USUAL_PEAK / peak)


def _whole_words(parts: Sequence[Any], offset: float) -> list[Cue]:
    """Return Whisper's words in the stream's time. It gives one such as "25-year-old" in parts, which are joined."""
    cues = [
        Cue(float(part.start), float(max(part.start, part.end)), part.word, extra={"probability": part.probability})
        for part in parts
    ]
    words = []
    for piece in cut_into_pieces("".join(cue.text for cue in cues), cues) if cues else ():
        probability = round(float(min(part.extra["probability"] for part in piece.words)), 3)
        start, end = round(offset + piece.start, 2), round(offset + piece.end, 2)
        words.append(Cue(start, end, piece.text, extra={"probability": probability}))
    return words


def _between_pauses(words: list[Cue]) -> Iterator[list[Cue]]:
    first = 0
    for stop, word in enumerate(words, 1):
        if stop == len(words) or words[stop].start - word.end > _CUE_PAUSE:
            yield words[first:stop]
            first = stop
