"""The LCM's constants for i-vectors. docs/accuracy.md says how they were chosen."""

from dataclasses import replace

from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.speech.bursts import SpeechRules

IVECTOR_TUNING = Tuning(
    speech=SpeechRules(threshold=0.35, least_speech=0.04, padding=0.04, own_pause=1.1, shared_pause=0.6, open_pause=0.8),
    plda=Plda(within=0.6, drift=0.025, between=0.72, freedom=20, least_seconds=0.021),
    adaptation=0.0,
    usual_spread=0.47,
    relativity=1.3,
    usual_distance=0.6,
    kappa=0.73,
    familiarity=0.29,
    data_window=0.36,
    mean_turn=2.5,
    pause_switch=0.12,
    steady=0.7,
    birth=2.8,
    onset=1.4,
    doubt=1.8,
    confirmation=5.4,
    confirmation_seconds=0.94,
    caution=0.59,
    crowd=1.0,
    merge=2.1,
    split=7.7,
    confidence=(0, 0.3, 0.5, 0.2, 0.6),
    naming=0.6,
)

IVECTOR_OFFLINE_TUNING = replace(IVECTOR_TUNING, method="hybrid")
