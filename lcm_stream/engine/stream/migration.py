"""Brings a checkpoint of an earlier format up to the present one."""

from typing import Any

import numpy as np

from lcm_stream.audio.channels.routing import Router
from lcm_stream.audio.mixing import polarities
from lcm_stream.audio.sound import SoundMeter
from lcm_stream.base.clock import SEGMENT_FRAMES
from lcm_stream.engine.decoding.decoder import FrameTurn
from lcm_stream.engine.stream.history import pack_turns
from lcm_stream.errors import LcmStreamError

CHECKPOINT_VERSION = 3


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    if state["version"] == 1:
        state = _from_version_1(state)
    if state["version"] == 2:
        state = _from_version_2(state)
    if state["version"] != CHECKPOINT_VERSION:
        raise LcmStreamError(f"the checkpoint has format version {state['version']!r:.20}; upgrade lcm-stream")
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a checkpoint of version 1.

    Version 1 had other names, kept whole rows of statistics for voices, and did not measure the sound.
    """
    state["schedule"], state["sound"] = state.pop("labeller"), SoundMeter().get_state()
    tracker = state["schedule"]["tracker"]
    tracker["recent"] = tracker.pop("_recent")
    context, rows = tracker["context"], tracker["context"]["rows"]
    context["_certain_frames"] = context.pop("_sureness")
    rows["certainty"], rows["sound"] = rows.pop("trust"), np.zeros((context["length"], 3), np.float32)
    rows["purity"] = np.where(rows["purity"] > 0, rows["purity"], np.float32(1))
    names = state["narrator"]["names"]
    names["_takes"], names["_spaces"] = list(names["_takes"]), [0] * len(names["_owners"])
    return state | {"version": 2}


def _with_pace(front_end: dict[str, Any]) -> dict[str, Any]:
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
    router = Router("mix").get_state() | {"channels": len(covariance), "_mixer": {"_covariance": covariance}}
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
        "front_ends": {"layout": "mix", "each": [_with_pace(state["front_end"])]},
        "lanes": lanes,
    }
    return state | parts | {"version": 3, "settings": state["settings"] | {"layout": "mix"}}
