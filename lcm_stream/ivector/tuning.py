"""The LCM's constants for i-vectors. docs/accuracy.md says how they were chosen."""

from dataclasses import replace

from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning
from lcm_stream.speech.bursts import SpeechRules

IVECTOR_TUNING = Tuning(
    speech=SpeechRules(
        threshold=0.35, least_speech=0.04, padding=0.04, own_pause=1.1, shared_pause=0.6, open_pause=0.8
    ),
    plda=Plda(within=0.6, drift=0.03, between=0.65, freedom=20, least_seconds=0.05),
    adaptation=1.2,
    usual_distance=0.68,
    kappa=1.1,
    familiarity=0.37,
    data_window=0.4,
    mean_turn=3.0,
    pause_switch=0.15,
    steady=0.7,
    birth=4.4,
    onset=1.7,
    doubt=2.3,
    confirmation=5.0,
    confirmation_seconds=0.85,
    caution=-0.087,
    merge=2.6,
    split=7.4,
    crowd=(1.5, 1.3),
    confidence=(0, 0.3, 0.5, 0.2, 0.6),
    naming=0.6,
)

IVECTOR_OFFLINE_TUNING = replace(IVECTOR_TUNING, method="hybrid")
