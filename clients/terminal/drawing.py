"""Draws one stream: who is speaking, the level, and a row of timeline a person."""

from collections.abc import Iterable

from rich.cells import set_cell_size
from rich.text import Text

from lcm_stream.clients.board import StreamState
from lcm_stream.clients.terminal.text import clock, printable, who
from lcm_stream.events import Turn

_COLOURS = ("dodger_blue1", "dark_orange", "green3", "orchid", "gold3", "dark_turquoise", "indian_red1", "slate_blue1")
_CELL_SECONDS = 0.5
_NAME_CELLS, _TALK_CELLS, _METER_CELLS = 18, 14, 12
_METER_FLOOR_DB = -72


def draw_stream(state: StreamState, width: int, ascii_only: bool) -> list[Text]:
    timeline = state.timeline
    final_mark, provisional_mark, empty_mark = "#~." if ascii_only else "█░·"
    cells = max(10, width - _NAME_CELLS - _TALK_CELLS - 1)
    first = max(0, int(timeline.labelled_until / _CELL_SECONDS) - cells)

    lit = round(_METER_CELLS * min(max(1 - state.level / _METER_FLOOR_DB, 0), 1))
    meter = [(final_mark * lit, "green"), (empty_mark * (_METER_CELLS - lit), "dim"), f" {state.level:4.0f} dB"]
    head = Text.assemble(
        (printable(state.name), "bold"), f"  {clock(state.heard)}  ", *(["ended"] if timeline.ended else meter)
    )
    lines = [head] if timeline.ended else [head, _speaking_now(state)]

    talk, recent = timeline.talk_time(), timeline.final_since(first * _CELL_SECONDS)
    for person, seconds in talk.items():
        marks = [" "] * cells
        for turns, mark in ((timeline.pending, provisional_mark), (recent, final_mark)):
            _paint(marks, (turn for turn in turns if timeline.person(turn.speaker) == person), first, mark)
        name = set_cell_size(who(person, timeline.name_of(person)), _NAME_CELLS - 1)
        share = f"{clock(seconds):>8} {seconds / (sum(talk.values()) or 1):4.0%}"
        lines.append(Text.assemble((f"{name} {''.join(marks)}", _colour(state, person)), share))

    axis = "".join(f"|{clock(cell * _CELL_SECONDS)}".ljust(20) for cell in range(first // 20 * 20, first + cells, 20))
    visible = axis[first % 20 :][:cells]
    lines.append(Text(" " * _NAME_CELLS + visible[visible.find("|") :].rjust(len(visible)), "dim"))
    lines.append(Text(" " * _NAME_CELLS + f"{final_mark} final  {provisional_mark} provisional", "dim"))
    return [*lines, Text(printable(state.hint), "yellow")] if state.hint else lines


def _speaking_now(state: StreamState) -> Text:
    timeline = state.timeline
    names = [
        Text(f" {who(person, timeline.name_of(person))} ", f"bold black on {_colour(state, person)}")
        for person in dict.fromkeys(timeline.speaking_now())
    ]
    return Text("Speaking now: ") + (Text(" ").join(names) if names else Text("nobody", "dim"))


def _colour(state: StreamState, person: str) -> str:
    return _COLOURS[state.colour_of(person) % len(_COLOURS)]


def _paint(marks: list[str], turns: Iterable[Turn], first: int, mark: str) -> None:
    for turn in turns:
        start = round(turn.start / _CELL_SECONDS) - first
        for cell in range(max(0, start), min(len(marks), max(start + 1, round(turn.end / _CELL_SECONDS) - first))):
            marks[cell] = mark
