"""The LCM's constants for i-vectors. docs/accuracy.md says how they were chosen."""

from dataclasses import replace

from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.speech.bursts import SpeechRules

IVECTOR_TUNING = Tuning(
    speech=SpeechRules(
        threshold=0.35, least_speech=0.04, padding=0.04, own_pause=1.1, shared_pause=0.6, open_pause=0.8
    ),
    plda=Plda(within=0.51, drift=0.043, between=0.6, freedom=20, least_seconds=0.052),
    adaptation=0.28,
    usual_spread=0.47,
    relativity=1.0,
    usual_distance=0.6,
    kappa=0.79,
    familiarity=0.1,
    data_window=0.34,
    mean_turn=16.0,
    pause_switch=0.1,
    birth=2.0,
    onset=1.4,
    doubt=1.0,
    confirmation=2.0,
    confirmation_seconds=1.2,
    caution=0.51,
    crowd=0.7,
    merge=-1.5,
    split=2.2,
    confidence=(0, 0.3, 0.5, 0.2, 0.6),
    naming=0.6,
)

IVECTOR_OFFLINE_TUNING = replace(IVECTOR_TUNING, method="hybrid")
