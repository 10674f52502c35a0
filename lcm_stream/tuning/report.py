"""What tuning found, as a file's content and as a table."""

from typing import Any

from lcm_stream.base.tunable import TUNING_VERSION
from lcm_stream.tuning.trials import Score
from lcm_stream.tuning.tuner import Result, constants_of


def file_content(result: Result, model: str) -> dict[str, Any]:
    return {"version": TUNING_VERSION, "model": model, "constants": constants_of(result.tuning)}


def score_rows(result: Result) -> list[list[str]]:
    """Return a header, a row for each group of recordings, and one for all of them."""
    groups = {name: (*scores, result.scores_before[name][1]) for name, scores in result.scores.items()}
    total = tuple(sum(column, Score()) for column in zip(*groups.values(), strict=True))
    title = "held back" if result.held_back else "tuned on"
    rows = [[title, "provisional DER", "final DER", "final DER before", "false speakers", "missed speakers"]]
    for name, scores in [*groups.items(), ("all", total)]:
        rates = (f"{score.errors.percent()['der']:.1f}" for score in scores)
        rows.append([name, *rates, str(scores[1].false_speakers), str(scores[1].missed_speakers)])
    return rows
