"""The network's layers, which training builds in PyTorch and a stream runs in NumPy."""

from dataclasses import dataclass
from functools import cached_property

from lcm_stream.base.clock import BLOCK_FRAMES
from lcm_stream.models.bottleneck.filterbank import BANDS

STEP_FRAMES = 5  # The network gives an output every 50 ms.
BLOCK_STEPS = BLOCK_FRAMES // STEP_FRAMES
FEATURES, COMPONENTS, DIMENSIONS = 128, 16, 128
# Timbre is how a voice sounds in one recording, with its room and microphone. Part is learned, and part is cepstra.
LEARNED_TIMBRE, CEPSTRA = 48, 16
# The features at a step describe the audio this many steps earlier, so that they have some look-ahead.
FEATURE_LAG = 3
# Speech and overlap are each judged twice: at once, and again when this many more steps have been heard.
HINDSIGHT_STEPS = 5


@dataclass(frozen=True)
class Layer:
    """A convolution over (time, band, channel) that looks only backwards in time. Pairs are (time, band)."""

    name: str
    bands: int  # Of its input. With one band, the previous layer's bands are taken as further channels.
    inputs: int
    outputs: int
    kernel: tuple[int, int] = (1, 1)
    stride: tuple[int, int] = (1, 1)
    dilation: int = 1  # In time.
    residual: bool = False
    linear: bool = False

    @cached_property
    def past(self) -> int:
        """How many rows of earlier input it needs."""
        return (self.kernel[0] - 1) * self.dilation + 1 - self.stride[0]

    @cached_property
    def taps(self) -> int:
        return self.kernel[0] * self.kernel[1] * self.inputs


TRUNK = (
    Layer("spectral_1", BANDS, 1, 32, (4, 5), (2, 2)),
    Layer("spectral_2", 40, 32, 32, (3, 3), (1, 2)),
    Layer("spectral_3", 20, 32, 32, (3, 3), residual=True),
    Layer("spectral_4", 20, 32, 32, (3, 3), residual=True),
    Layer("spectral_5", 20, 32, 64, (3, 3), (1, 2)),
    Layer("temporal_1", 1, 640, 256),
    Layer("temporal_2", 1, 256, 256, (3, 1), residual=True),
    Layer("temporal_3", 1, 256, 256, (3, 1), dilation=2, residual=True),
)
# Gives the bottleneck features, and then the components' log posteriors less a constant.
SPEAKER_HEAD = (
    Layer("speaker_1", 1, 256, 512),
    Layer("speaker_2", 1, 512, FEATURES + COMPONENTS, linear=True),
)
# Gives log odds: of speech and of overlap at once, and then of both with hindsight.
ACTIVITY_HEAD = (
    Layer("activity_1", 1, 256, 64),
    Layer("activity_2", 1, 64, 64, (3, 1), dilation=2, residual=True),
    Layer("activity_3", 1, 64, 64, (3, 1), dilation=4, residual=True),
    Layer("activity_4", 1, 64, 4, linear=True),
)
# These two are fitted when the rest has been trained. The second takes the spectra, and delays them by FEATURE_LAG.
TIMBRE_HEAD = (Layer("timbre", 1, 256, LEARNED_TIMBRE, linear=True),)
CEPSTRUM = (Layer("cepstrum", 1, BANDS, CEPSTRA, (2 * FEATURE_LAG + 2, 1), (2, 1), linear=True),)
LAYERS = TRUNK + SPEAKER_HEAD + ACTIVITY_HEAD + TIMBRE_HEAD + CEPSTRUM
