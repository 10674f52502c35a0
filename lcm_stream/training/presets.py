"""The sizes of a model, and how long it is trained."""

from dataclasses import dataclass

from lcm_stream.models.features.cepstra import FeatureShape


@dataclass(frozen=True)
class Preset:
    features: FeatureShape
    components: int
    rank: int
    plda_rank: int
    # Each speaker is heard clean, and once in a scene at each speed. Another speed counts as another person.
    speeds: tuple[float, ...]
    iterations: int  # Of EM, for the total-variability matrix.
    refinement_passes: int  # Over the speech, in discriminative training of the extractor.
    detector_passes: int


_PLP = FeatureShape(stride=2, bands=64, order=40, deltas=20, energy=False)

PRESETS = {
    "default": Preset(_PLP, 64, 200, 96, (1, 1, 0.88, 0.88, 1.12, 1.12, 0.94, 1.06), 4, 4, 6),
    "paper": Preset(FeatureShape(stride=1, bands=24, order=19, deltas=20, energy=True), 512, 300, 150, (1,), 5, 0, 6),
    "small": Preset(_PLP, 8, 24, 16, (1, 0.88, 1.12), 2, 4, 2),
}
