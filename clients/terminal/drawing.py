"""Draws one stream: who is speaking, the level, and a row of timeline a person."""

from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from lcm_stream.clients.display.state import StreamState
from lcm_stream.clients.terminal.text import clock, printable, who
from lcm_stream.clients.terminal.words import HeardWords
from lcm_stream.events import Turn

_COLOURS = ("dodger_blue1", "dark_orange", "green3", "orchid", "gold3", "dark_turquoise", "indian_red1", "slate_blue1")
_CELL_SECONDS = 0.5
_NAME_CELLS, _TALK_CELLS, _METER_CELLS = 18, 14, 12
_METER_FLOOR_DB = -72
_LEAST_STREAM_LINES = 7


def draw_streams(states: Sequence[StreamState], width: int, height: int, ascii_only: bool) -> list[Text]:
    """Return at most `height` lines, of which the last counts any streams that are left out."""
    lines: list[Text] = []
    for index, state in enumerate(states):
        room = height - len(lines) - (index + 1 < len(states))
        if index and room < _LEAST_STREAM_LINES:
            notice = f"{len(states) - index} of {len(states)} streams do not fit; --stream NAME shows one"
            lines.append(Text(notice, "yellow"))
            break
        lines += [*_draw_stream(state, width, room - 1, ascii_only), Text()]
    return lines[: max(1, height)]


def _draw_stream(state: StreamState, width: int, height: int, ascii_only: bool) -> list[Text]:
    """Return the lines. People who do not fit in `height` of them are counted in one."""
    timeline = state.timeline
    final_mark, provisional_mark, empty_mark = "#~." if ascii_only else "█░·"
    cells = max(10, width - _NAME_CELLS - _TALK_CELLS - 1)
    first = max(0, int(timeline.labelled_until / _CELL_SECONDS) - cells)

    lit = round(_METER_CELLS * min(max(1 - state.level / _METER_FLOOR_DB, 0), 1))
    meter = [(final_mark * lit, "green"), (empty_mark * (_METER_CELLS - lit), "dim"), f" {state.level:4.0f} dB"]
    head = Text.assemble(
        (printable(state.name), "bold"), f"  {clock(state.heard)}  ", *(["ended"] if timeline.ended else meter)
    )
    lines = [head] if timeline.ended else [head, _speaking_now(state, width, ascii_only)]

    talk, recent = timeline.talk_time(), timeline.final_since(first * _CELL_SECONDS)
    shown = _who_fits(state, talk, height - len(lines) - 2 - bool(state.hint))
    for person, seconds in shown.items():
        marks = [" "] * cells
        for turns, mark in ((timeline.pending, provisional_mark), (recent, final_mark)):
            _paint(marks, (turn for turn in turns if timeline.person(turn.speaker) == person), first, mark)
        name = set_cell_size(
            _short_name(person, timeline.name_of(person), _NAME_CELLS - 1, ascii_only), _NAME_CELLS - 1
        )
        share = f"{clock(seconds):>8} {seconds / (sum(talk.values()) or 1):4.0%}"
        lines.append(Text.assemble((f"{name} {''.join(marks)}", _colour(state, person)), share))
    if hidden := len(talk) - len(shown):
        lines.append(Text(f"{hidden} of {len(talk)} speakers do not fit; make the window taller", "yellow"))

    channels = _channels_legend((*recent, *timeline.pending), state)
    axis = "".join(f"|{clock(cell * _CELL_SECONDS)}".ljust(20) for cell in range(first // 20 * 20, first + cells, 20))
    visible = axis[first % 20 :][:cells]
    lines.append(Text(" " * _NAME_CELLS + visible[visible.find("|") :].rjust(len(visible)), "dim"))
    lines.append(Text(" " * _NAME_CELLS + f"{final_mark} final  {provisional_mark} provisional{channels}", "dim"))
    return [*lines, Text(printable(state.hint), "yellow")] if state.hint else lines


def draw_words(state: StreamState | None, heard: HeardWords) -> Iterator[Text]:
    for first, speaker, text in heard.lines():
        colour = _colour(state, first.speaker) if state and first.speaker else ""
        yield Text.assemble((f"{clock(first.start)} ", "dim"), (f"{speaker}:", f"bold {colour}"), f" {text}")


def _channels_legend(turns: Iterable[Turn], state: StreamState) -> str:
    """Return who is on which channel, if each has its own people."""
    people: dict[int, dict[str, None]] = {}
    for turn in turns:
        if turn.channel:
            people.setdefault(turn.channel, {})[state.timeline.person(turn.speaker)] = None
    return printable("".join(f"  channel {channel}: {' '.join(people[channel])}" for channel in sorted(people)))


def _who_fits(state: StreamState, talk: dict[str, float], rows: int) -> dict[str, float]:
    """Return all of `talk`; or those who spoke last, leaving a row to count the others."""
    if len(talk) <= max(rows, 1):
        return talk
    timeline = state.timeline
    last_heard = {timeline.person(turn.speaker): turn.end for turn in (*timeline.final_since(0), *timeline.pending)}
    latest = sorted(talk, key=lambda person: -last_heard.get(person, 0))[: max(rows - 1, 0)]
    return {person: seconds for person, seconds in talk.items() if person in latest}


def _short_name(person: str, name: str | None, cells: int, ascii_only: bool) -> str:
    """Return the name, cut so that the label stays in view: that is what the user types."""
    if not name or cell_len(who(person, name)) <= cells:
        return who(person, name)
    ending = f"{'...' if ascii_only else '…'} ({printable(person)})"
    return set_cell_size(printable(name), max(cells - cell_len(ending), 0)).rstrip() + ending


def _speaking_now(state: StreamState, width: int, ascii_only: bool) -> Text:
    timeline, lead = state.timeline, "Speaking now: "
    people = dict.fromkeys(timeline.speaking_now())
    cells = (width - len(lead)) // max(len(people), 1) - 3
    names = [
        Text(
            f" {_short_name(person, timeline.name_of(person), cells, ascii_only)} ",
            f"bold black on {_colour(state, person)}",
        )
        for person in people
    ]
    return Text(lead) + (Text(" ").join(names) if names else Text("nobody", "dim"))


def _colour(state: StreamState, person: str) -> str:
    return _COLOURS[state.colour_of(person) % len(_COLOURS)]


def _paint(marks: list[str], turns: Iterable[Turn], first: int, mark: str) -> None:
    for turn in turns:
        start = round(turn.start / _CELL_SECONDS) - first
        for cell in range(max(0, start), min(len(marks), max(start + 1, round(turn.end / _CELL_SECONDS) - first))):
            marks[cell] = mark
