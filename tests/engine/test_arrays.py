import numpy as np

from lcm_stream.audio.beamforming import PLACE_WIDTH, Beamformer
from lcm_stream.base.clock import BLOCK_SAMPLES
from lcm_stream.lcm.front_end import Observation
from lcm_stream.lcm.place import PlaceColumns, without_place


def test_the_beam_lines_up_delayed_channels():
    sound = np.random.default_rng(0).normal(0, 0.1, 4 * BLOCK_SAMPLES).astype(np.float32)
    channels, beamformer = np.stack([np.roll(sound, delay) for delay in (3, 0, 7)]), Beamformer(3)
    beams = [beamformer.push(block) for block in np.split(channels, 4, axis=1)]
    np.testing.assert_allclose(beams[-1].samples, channels[2, -BLOCK_SAMPLES:], atol=1e-6)


def test_place_columns_reach_back_with_the_observation():
    columns, rows = PlaceColumns(), np.full((3, 5), 0.25, np.float32)
    for value in (4, 8):
        placed = columns.push(Observation(rows, np.ones(75)), np.full((2, PLACE_WIDTH), value, np.float32))
    assert placed.statistics[:, -2].tolist() == [1, 2, 2]
    np.testing.assert_array_equal(without_place(placed.statistics), rows)
