"""A meeting's turns and words, with its corrections applied."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, count, groupby

from lcm_stream.clients.meetings.edits import Assignment, Edit, Naming, Person, Rewording, Stretch
from lcm_stream.events import Turn
from lcm_stream.files.transcripts.speakers import speakers_during
from lcm_stream.files.transcripts.transcript import Cue
from lcm_stream.timeline import JoinedTurns


class Corrected:
    """Each of `cues` has words, with the labels of their speakers. In a channel, no two words start together."""

    def __init__(self, turns: Sequence[Turn], cues: Sequence[Cue] = (), edits: Iterable[Edit] = ()) -> None:
        self.turns = _joined(turns)
        self.names = {turn.speaker: turn.name for turn in turns}  # Also of those who have no turn left.
        self._cues = [replace(cue, words=[replace(word, channel=cue.channel) for word in cue.words]) for cue in cues]
        self.words = sorted((word for cue in self._cues for word in cue.words), key=lambda word: word.start)
        self._starts = [word.start for word in self.words]
        for edit in edits:
            self.apply(edit)

    def label(self, speaker: str) -> str:
        return self.names.get(speaker) or speaker

    def speakers(self) -> list[str]:
        """Return those who have a turn or a word."""
        heard = {turn.speaker for turn in self.turns} | {word.speaker for word in self.words if word.text}
        return [speaker for speaker in self.names if speaker in heard]

    def named_turns(self) -> list[Turn]:
        return [replace(turn, name=self.names[turn.speaker]) for turn in self.turns]

    def cues(self, by_name: bool = False) -> list[Cue]:
        """Return the cues, split where the speaker changes. Speakers are labels, or `by_name` names."""
        cues = []
        for cue in self._cues:
            for speaker, run in groupby((word for word in cue.words if word.text), lambda word: word.speaker):
                shown = self.label(speaker) if by_name and speaker else speaker
                words = [replace(word, speaker=shown) for word in run]
                text = "".join(word.text for word in words)
                cues.append(
                    replace(cue, start=words[0].start, end=words[-1].end, text=text, words=words, speaker=shown)
                )
        return cues

    def words_in(self, stretch: Stretch) -> list[Cue]:
        """Return the channel's words that start in the stretch."""
        first, stop = bisect_left(self._starts, stretch.start), bisect_left(self._starts, stretch.end)
        return [word for word in self.words[first:stop] if word.channel == stretch.channel]

    def who(self, person: Person) -> str | None:
        seconds: dict[str, float] = defaultdict(float)
        for stretch in person.during:
            for turn in self._turns_in(stretch):
                seconds[turn.speaker] += min(turn.end, stretch.end) - max(turn.start, stretch.start)
        known = list(seconds) or [speaker for speaker in self.names if speaker == person.label]
        return max(known, key=lambda speaker: (round(seconds[speaker], 3), speaker == person.label), default=None)

    def apply(self, edit: Edit) -> None:
        match edit:
            case Naming() if speaker := self.who(edit.person):
                self._name(speaker, edit.name)
            case Assignment():
                self._assign(edit)
            case Rewording():
                for word in self.words_in(edit.word)[:1]:
                    word.text = edit.text and word.text[: len(word.text) - len(word.text.lstrip())] + edit.text

    def _name(self, speaker: str, name: str | None) -> None:
        """Name a speaker, and nobody else so: most formats know a person by the name alone."""
        self.names = {other: None if own == name else own for other, own in self.names.items()} | {speaker: name}

    def _assign(self, edit: Assignment) -> None:
        target = (edit.person and self.who(edit.person)) or self._new_speaker()
        taken: dict[str, list[Turn]] = defaultdict(list)
        for stretch in edit.speech.during:
            for piece in self._take(stretch, edit.speech.label):
                taken[piece.speaker].append(piece)
        if edit.words is None:
            for speaker, pieces in taken.items():
                self._move_words(speaker, pieces, target)
        for stretch in edit.words or ():
            for word in self.words_in(stretch):
                word.speaker = target
        given = [Turn(start, end, target, channel=channel) for start, end, channel in edit.speech.during]
        self.turns = _joined([*self.turns, *given])
        if edit.name and not self.names[target]:
            self._name(target, edit.name)

    def _take(self, stretch: Stretch, label: str) -> list[Turn]:
        """Take one voice out of each instant of the stretch, and return it. Another that overlaps it stays."""
        taken, left = [], [stretch]
        while left:
            if turns := self._turns_in(stretch := left.pop()):
                speaker = self.who(Person(label, [stretch]))
                turn = next(turn for turn in turns if turn.speaker == speaker)
                start, end = max(turn.start, stretch.start), min(turn.end, stretch.end)
                self.turns.remove(turn)
                self.turns += [t for t in (replace(turn, end=start), replace(turn, start=end)) if t.start < t.end]
                taken.append(replace(turn, start=start, end=end))
                left += [stretch._replace(end=start), stretch._replace(start=end)]
        return taken

    def _move_words(self, speaker: str, taken: list[Turn], target: str) -> None:
        """Give `target` the speaker's words that are nearer to what was taken than to what is left."""
        words, left = [w for w in self.words if w.speaker == speaker], [t for t in self.turns if t.speaker == speaker]
        sides = [Turn(t.start, t.end, side) for side, own in (("left", left), ("taken", taken)) for t in own]
        for word, side in zip(words, speakers_during([(w.start, w.end) for w in words], sides), strict=True):
            if side == "taken" or not left:
                word.speaker = target

    def _turns_in(self, stretch: Stretch) -> list[Turn]:
        start, end, channel = stretch
        during = [turn for turn in self.turns if turn.start < end and start < turn.end] if start < end else []
        return [turn for turn in during if None in (turn.channel, channel) or turn.channel == channel]

    def _new_speaker(self) -> str:
        taken = {*self.names, *self.names.values()}
        speaker = next(f"S{number}" for number in count(1) if f"S{number}" not in taken)
        self.names[speaker] = None
        return speaker


def _joined(turns: Iterable[Turn]) -> list[Turn]:
    """Return the turns in order, with one person's that touch joined, each within its channel."""
    turns = sorted(turns, key=lambda turn: turn.start)
    channels = dict.fromkeys(turn.channel for turn in turns)
    each = (JoinedTurns(turn for turn in turns if turn.channel == channel).turns for channel in channels)
    return sorted(chain.from_iterable(each), key=lambda turn: turn.start)
