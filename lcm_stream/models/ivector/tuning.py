"""The LCM's constants for i-vectors. docs/accuracy.md says how they were chosen."""

from dataclasses import replace

from lcm_stream.lcm.bursts import SpeechRules
from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning

IVECTOR_TUNING = Tuning(
    speech=SpeechRules(
        threshold=0.45, least_speech=0.08, padding=0.04, own_pause=1.1, shared_pause=0.6, open_pause=0.8
    ),
    plda=Plda(within=0.64, drift=0.026, between=0.65, freedom=20, least_seconds=0.05),
    adaptation=1.6,
    usual_distance=0.57,
    kappa=0.63,
    familiarity=0.31,
    data_window=0.4,
    mean_turn=3.0,
    pause_switch=0.18,
    steady=0.7,
    birth=3.8,
    onset=1.5,
    doubt=2.7,
    confirmation=4.3,
    confirmation_seconds=0.94,
    caution=0.0,
    merge=2.1,
    split=5.3,
    crowd=(1.6, 1.1),
    confidence=(-0.58, 0.13, 0.75, 0.0),
    naming=0.62,
)

IVECTOR_OFFLINE_TUNING = replace(
    IVECTOR_TUNING,
    method="hybrid",
    distrust=0.0,
    plda=replace(IVECTOR_TUNING.plda, within=0.6, drift=0.03),
    adaptation=1.2,
    usual_distance=0.68,
    kappa=1.1,
    familiarity=0.37,
    data_window=1.25,
    memory=0.5,
    merge=5.0,
    confirmation=7.0,
    confirmation_seconds=1.2,
    crowd=(1.5, 1.3),
)
