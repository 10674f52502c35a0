"""Brings a checkpoint of an earlier format up to the present one, a version at a time.

Each step spells its keys out, and asks no part for its state, so that it stays true when the parts change.
"""

from typing import Any

import numpy as np

from lcm_stream.audio.mixing import polarities
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.engine.decoding.decoder import FrameTurn
from lcm_stream.engine.stream.history import pack_turns
from lcm_stream.errors import LcmStreamError
from lcm_stream.models.interface.front_end import FURTHEST_REACH

CHECKPOINT_VERSION = 5
_RENAMED_IN_VERSION_4 = {"narrator": "events", "_pace": "trigger", "_judge": "detector"}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    for version, step in enumerate((_from_version_1, _from_version_2, _from_version_3, _from_version_4), 1):
        if state["version"] == version:
            state = step(state) | {"version": version + 1}
    if state["version"] != CHECKPOINT_VERSION:
        raise LcmStreamError(f"the checkpoint has format version {state['version']!r:.20}; upgrade lcm-stream")
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a checkpoint of version 1.

    Version 1 had other names, kept whole rows of statistics for voices, and did not measure the sound.
    """
    state["schedule"], state["sound"] = state.pop("labeller"), {"_recent": np.zeros((0, 2), np.float32)}
    tracker = state["schedule"]["tracker"]
    tracker["recent"] = tracker.pop("_recent")
    context, rows = tracker["context"], tracker["context"]["rows"]
    context["_certain_frames"] = context.pop("_sureness")
    rows["certainty"], rows["sound"] = rows.pop("trust"), np.zeros((context["length"], 3), np.float32)
    rows["purity"] = np.where(rows["purity"] > 0, rows["purity"], np.float32(1))
    names = state["narrator"]["names"]
    names["_takes"], names["_spaces"] = list(names["_takes"]), [0] * len(names["_owners"])
    return state


def _with_trigger(front_end: dict[str, Any]) -> dict[str, Any]:
    """Add the state that an earlier neural front end lacked.

    The neural model once ran its networks at every block, and took no overlap from the i-vectors' front end.
    """
    if "_networks" not in front_end:
        return front_end
    listener, speech = front_end["_networks"], front_end["_speech"]
    return front_end | {
        "_listener": listener,
        "_pace": {"_doubt": 1.0, "_waited": 0, "_voice": np.zeros_like(front_end["_statistics"][0, :-1])},
        "_activity": np.column_stack([speech, np.zeros_like(speech)]),
        "_earlier_embedding": np.zeros_like(listener["_sums"][0, :-1]),
    }


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a checkpoint of version 2.

    Version 2 always mixed the channels, did so before it resampled them, and had one of each part.
    """
    cutter, schedule = state["cutter"], state["schedule"]
    covariance, context = cutter.pop("_covariance"), schedule["tracker"]["context"]
    cutter["_past"] = np.outer(polarities(covariance), cutter["_past"])
    schedule["_settled"] = pack_turns([FrameTurn(*turn) for turn in schedule["_settled"].tolist()])
    router = {"channels": len(covariance), "layout": "mix", "_mixer": {"_covariance": covariance}}
    router |= dict.fromkeys(("_comparer", "_judge", "_gate", "_beamformer"))
    lanes = {
        "layout": "mix",
        "lanes": [{"schedule": schedule, "_sound": state["sound"], "_rows": {"_places": None}}],
        "frames": (context["first"] + context["length"]) * SEGMENT_FRAMES,
        "merges": [list(merge) for merge in schedule["tracker"]["speakers"]["merges"]],
        "_origin": 0,
        "_history": [],
        "_unplaced": [],
    }
    parts = {
        "router": router,
        "front_ends": {"layout": "mix", "each": [_with_trigger(state["front_end"])]},
        "lanes": lanes,
    }
    return state | parts | {"settings": state["settings"] | {"layout": "mix"}}


def _from_version_3(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a checkpoint of version 3.

    Its keys were the names of attributes, and it could lack some state, which starts afresh. It showed every candidate.
    """
    state = _renamed(state)
    router, channels = state["router"], state["router"]["channels"]

    def ranges() -> dict[str, Any]:
        return {"floors": np.zeros(channels, np.float32), "peaks": np.zeros(channels, np.float32)}

    _fill(router["detector"], ranges=ranges(), owned=[0.0] * channels)
    _fill(router["detector"] and router["detector"]["votes"], lopsided=0.0)
    _fill(router["gate"], explained=None)
    _fill(router["beamformer"], ranges=ranges())
    for front_end in state["front_ends"]["each"]:
        _fill(front_end.get("main", front_end).get("trigger"), spoken=0.0)
    for lane in state["lanes"]["lanes"]:
        speakers = lane["schedule"]["tracker"]["speakers"]
        speakers["likely"] = [True] * len(speakers["labels"])
        background = {"weights": [1.0] * FURTHEST_REACH, "level": 0.0, "seconds": 0.0}
        _fill(lane["rows"], background=background if state["lanes"]["layout"] == "separate" else None)
    return state


def _from_version_4(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a checkpoint of version 4, which did not keep whose label each final segment got."""
    for lane in state["lanes"]["lanes"]:
        tracker = lane["schedule"]["tracker"]
        final = tracker["speakers"]["q"][: lane["schedule"]["final"] // SEGMENT_FRAMES - tracker["context"]["first"]]
        tracker["speakers"]["told"] = np.array([row.argmax() if row.any() else -1 for row in final], int)
    return state


def _renamed(state: Any) -> Any:
    if isinstance(state, dict):
        return {_RENAMED_IN_VERSION_4.get(key, key.lstrip("_")): _renamed(value) for key, value in state.items()}
    return list(map(_renamed, state)) if isinstance(state, list) else state


def _fill(part: dict[str, Any] | None, **missing: Any) -> None:
    if part is not None:
        part.update(missing | part)
