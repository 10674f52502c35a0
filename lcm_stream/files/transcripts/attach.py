"""Puts speakers on a transcript."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from lcm_stream.events import Turn
from lcm_stream.files.transcripts.pieces import cut_into_pieces
from lcm_stream.files.transcripts.punctuation import ends_sentence
from lcm_stream.files.transcripts.speakers import speakers_of
from lcm_stream.files.transcripts.transcript import Cue, Transcript

_SECONDS_A_CHARACTER = 0.25  # Of a word with no times. Most are numbers, which take long to say.
_ABOUT_THE_WHOLE_CUE = ("tokens", "chars")


def attach_speakers(transcript: Transcript, turns: Sequence[Turn]) -> Transcript:
    """Return the transcript with speakers on its cues and words.

    A cue with word times is split where the speaker changes, and any other stays whole. A cue of one channel goes to
    the people of that channel.
    """
    pieces = [_pieces(cue) for cue in transcript.cues]
    for channel in {cue.channel for cue in transcript.cues}:
        heard = [own for cue, own in zip(transcript.cues, pieces, strict=True) if cue.channel == channel]
        _name([piece for own in heard for piece in own], [turn for turn in turns if turn.channel == channel] or turns)
    cues = []
    for cue, own in zip(transcript.cues, pieces, strict=True):
        _settle_untimed(own)
        cues += _split(cue, own)
    words = [word for cue in cues for word in cue.words]
    others = {key: _named_again(entries, words, turns) for key, entries in transcript.other_lists.items()}
    return replace(transcript, cues=cues, other_lists=others)


def _name(cues: list[Cue], turns: Sequence[Turn]) -> None:
    for cue, speaker in zip(cues, speakers_of(cues, turns), strict=True):
        cue.speaker = speaker


def _pieces(cue: Cue) -> list[Cue]:
    """The cue's smallest parts. Neighbours with no times are one, up to a sentence's end, and fill their pause."""
    if not any(word.timed for word in cue.words):
        return [Cue(cue.start, cue.end, cue.text, cue.words)]
    pieces: list[Cue] = []
    for timed, run in groupby(cut_into_pieces(cue.text, cue.words), lambda piece: piece.timed):
        members = list(run)
        pieces += members if timed else _sentences(members)
    first = 0
    for timed, run in groupby(pieces, lambda piece: piece.timed):
        stop = first + len(members := list(run))
        if not timed:
            start = pieces[first - 1].end if first else min(cue.start, pieces[stop].start)
            _spread(members, start, max(start, pieces[stop].start if stop < len(pieces) else cue.end))
        first = stop
    return pieces


def _sentences(pieces: list[Cue]) -> Iterator[Cue]:
    first = 0
    for stop, piece in enumerate(pieces, 1):
        if stop == len(pieces) or ends_sentence(piece.text):
            yield replace(_together(pieces[first:stop]), timed=False)
            first = stop


def _together(pieces: list[Cue]) -> Cue:
    start, end = min(piece.start for piece in pieces), max(piece.end for piece in pieces)
    words = [word for piece in pieces for word in piece.words]
    return Cue(start, end, "".join(piece.text for piece in pieces), words, pieces[0].speaker)


def _spread(cues: list[Cue], start: float, end: float) -> None:
    """Share a span among cues, by the length of their text."""
    step = (end - start) / sum(len(cue.text) + 1 for cue in cues)
    for cue in cues:
        cue.start, cue.end = round(start, 3), round(start := start + step * (len(cue.text) + 1), 3)


def _settle_untimed(pieces: list[Cue]) -> None:
    """Give words with no times to the speaker of the sentence that they open or close, if there is one."""
    for index, piece in enumerate(pieces):
        if piece.timed:
            continue
        before = pieces[index - 1] if index and not ends_sentence(pieces[index - 1].text) else None
        after = pieces[index + 1] if index + 1 < len(pieces) and not ends_sentence(piece.text) else None
        if (only := before or after) and not (before and after):
            piece.speaker = only.speaker
        length = min(piece.end - piece.start, _SECONDS_A_CHARACTER * len(piece.text.strip()))
        if before and before.speaker == piece.speaker:
            piece.end = round(piece.start + length, 3)
        elif after and after.speaker == piece.speaker:
            piece.start = round(piece.end - length, 3)


def _split(cue: Cue, pieces: list[Cue]) -> list[Cue]:
    for piece in pieces:
        piece.words = [replace(word, speaker=piece.speaker) for word in piece.words]
        _time_words(piece)
    parts = [_together(list(run)) for _, run in groupby(pieces, lambda piece: piece.speaker)]
    if len(parts) == 1:
        return [replace(cue, words=parts[0].words, speaker=parts[0].speaker)]
    extra = {key: value for key, value in cue.extra.items() if key not in _ABOUT_THE_WHOLE_CUE}
    return [replace(part, extra=extra, channel=cue.channel) for part in parts]


def _time_words(piece: Cue) -> None:
    if piece.words and not any(word.timed for word in piece.words):
        _spread(piece.words, piece.start, piece.end)
        return
    time = piece.start
    for word in piece.words:
        if not word.timed:
            word.start = word.end = time
        time = word.end


def _named_again(entries: list[Cue], words: list[Cue], turns: Sequence[Turn]) -> list[Cue]:
    """Return the entries with speakers: those of `words` if they are the same words, and else by their own times."""
    if [entry.text for entry in entries] == [word.text for word in words]:
        return [replace(entry, speaker=word.speaker) for entry, word in zip(entries, words, strict=True)]
    named = [replace(entry) for entry in entries]
    _name(named, turns)
    return named
