"""Turns what a user asks for, in today's labels, into a correction that refers to times."""

from itertools import groupby

from lcm_stream.clients.meetings.corrected import Corrected
from lcm_stream.clients.meetings.edits import (
    Assignment,
    Edit,
    Naming,
    Person,
    Rewording,
    Stretch,
    check_name,
    check_stretch,
    check_word,
)
from lcm_stream.errors import LcmStreamError
from lcm_stream.files.transcripts.transcript import Cue

_TURNS_OF_A_PERSON = 20  # The longest, by which they are known again.


def edit_for(request: object, now: Corrected) -> Edit | None:
    """Return the edit, or None if it would change nothing."""
    match request:
        case {"type": "rename", "speaker": speaker, "name": name}:
            return _rename(now, _known(speaker, now), check_name(name))
        case {"type": "merge", "speaker": speaker, "into": into}:
            return _merge(now, _known(speaker, now), _known(into, now))
        case {"type": "reassign", "start": start, "end": end, "speaker": speaker, "to": to}:
            source, target = (None if each is None else _known(each, now) for each in (speaker, to))
            return _reassign(now, check_stretch([start, end, None]), source, target)
        case {"type": "word", "start": start, "end": end, "text": text, **others}:
            return _reword(now, check_stretch([start, end, others.get("channel")]), check_word(text))
    raise LcmStreamError("a correction must be a rename, merge, reassign or word with its fields; or undo or redo")


def person_of(speaker: str, now: Corrected) -> Person:
    longest = sorted(_speech_of(speaker, now), key=lambda stretch: stretch.start - stretch.end)
    return Person(speaker, longest[:_TURNS_OF_A_PERSON])


def _rename(now: Corrected, speaker: str, name: str | None) -> Edit | None:
    before, after = now.label(speaker), name or speaker
    if before == after:
        return None
    if namesake := next((other for other in now.speakers() if now.label(other) == after), None):
        return _merge(now, speaker, namesake)
    return Naming(f"Renamed {before} to {after}", person_of(speaker, now), name)


def _merge(now: Corrected, speaker: str, into: str) -> Edit | None:
    if speaker == into:
        return None
    speech = Person(speaker, _speech_of(speaker, now))
    words = None if speech.during else _runs([word for word in now.words if word.speaker == speaker], now)
    summary = f"Merged {now.label(speaker)} into {now.label(into)}"
    return Assignment(summary, speech, words, person_of(into, now), now.names[speaker])


def _reassign(now: Corrected, asked: Stretch, source: str | None, target: str | None) -> Edit | None:
    """Give away what `source` says in a stretch. A turn is cut only where some of its words stay behind."""
    if source and source == target:
        return None
    own = [word for word in now.words if word.speaker == source and word.text]
    words = [word for word in own if asked.start <= word.start < asked.end]
    speech = []
    for start, end, channel in _speech_of(source, now):
        if start < asked.end and asked.start < end:
            inside = [word.start for word in own if start < word.end and word.start < end]
            start = max(start, asked.start) if min(inside, default=asked.start) < asked.start else start
            end = min(end, asked.end) if max(inside, default=asked.start) >= asked.end else end
            speech.append(Stretch(start, end, channel))
    if not (speech or words):
        raise LcmStreamError("that speaker has no turn there")
    before, after = now.label(source) if source else "nobody", now.label(target) if target else "a new speaker"
    person, runs = person_of(target, now) if target else None, _runs(words, now) if words else None
    return Assignment(f"Gave a turn of {before} to {after}", Person(source or "", speech), runs, person)


def _reword(now: Corrected, asked: Stretch, text: str) -> Edit | None:
    if not (words := now.words_in(asked)):
        raise LcmStreamError(f"no word starts at {asked.start:.2f} s")
    if (before := words[0].text.strip()) == text:
        return None
    return Rewording(f"Changed “{before}” to “{text}”" if text else f"Deleted “{before}”", asked, text)


def _speech_of(speaker: str | None, now: Corrected) -> list[Stretch]:
    own = [turn for turn in now.turns if turn.speaker == speaker and turn.start < turn.end]
    return [Stretch(turn.start, turn.end, turn.channel) for turn in own]


def _runs(words: list[Cue], now: Corrected) -> list[Stretch]:
    """Return stretches in which just these words start."""
    chosen, runs = set(map(id, words)), []
    for channel in dict.fromkeys(word.channel for word in words):
        for is_chosen, group in groupby((w for w in now.words if w.channel == channel), lambda w: id(w) in chosen):
            if is_chosen:
                run = list(group)
                runs.append(Stretch(run[0].start, run[-1].end, channel))
    return runs


def _known(speaker: object, now: Corrected) -> str:
    if not (isinstance(speaker, str) and speaker in now.speakers()):
        raise LcmStreamError(f"there is no speaker {speaker!r:.40}")
    return speaker


def names_as_edits(now: Corrected) -> list[Naming]:
    """Return the names that came with the labels as corrections, so that other labels get them too."""
    named = [(speaker, name) for speaker in now.speakers() if (name := now.names[speaker])]
    return [Naming(f"Named {name}", person_of(speaker, now), name) for speaker, name in named]
