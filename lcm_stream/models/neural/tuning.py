"""The LCM's constants for CAM++ and segmentation-3.0. docs/accuracy.md says how they were chosen."""

from dataclasses import replace

from lcm_stream.lcm.bursts import SpeechRules
from lcm_stream.lcm.plda import Plda
from lcm_stream.lcm.tuning import Tuning

NEURAL_TUNING = Tuning(
    speech=SpeechRules(
        threshold=0.62,
        least_speech=0.021,
        padding=0.0,
        own_pause=0.96,
        shared_pause=0.55,
        open_pause=0.69,
        overlap_threshold=0.59,
    ),
    plda=Plda(
        within=1.5, drift=0.049, between=1.0, freedom=20, least_seconds=0.34, fresh_dimensions=96, fresh_weight=3.0
    ),
    adaptation=0.69,
    usual_distance=1.5,
    purity=4.7,
    kappa=1.0,
    familiarity=0.19,
    data_window=0.7,
    mean_turn=22.0,
    pause_switch=0.034,
    heard_switch=0.45,
    birth=0.5,
    onset=2.2,
    doubt=1.0,
    confirmation=-1.3,
    confirmation_seconds=1.0,
    caution=1.7,
    merge=-2.4,
    split=1.0,
    crowd=(1.7, 1.8),
    confidence=(-0.52, 0.25, 0.74, 0.55),
    naming=0.65,
)

NEURAL_OFFLINE_TUNING = replace(NEURAL_TUNING, method="hybrid", memory=0.5, merge=2.0, confirmation=4.0)
