"""The engine's time grid. Inside it counts whole units; seconds appear only at the edges."""

SAMPLE_RATE = 16_000

FRAME_SAMPLES = 160  # Speech is detected a frame at a time.
SEGMENT_FRAMES = 25  # Speakers are told apart a segment at a time.
BLOCK_SEGMENTS = 2  # The engine runs a block at a time.
BLOCKS_AT_ONCE = 32  # Front ends get at most so many of a stream in one call, which bounds their memory.

BLOCK_FRAMES = BLOCK_SEGMENTS * SEGMENT_FRAMES
BLOCK_SAMPLES = BLOCK_FRAMES * FRAME_SAMPLES

FRAMES_PER_SECOND = SAMPLE_RATE // FRAME_SAMPLES
SEGMENT_SECONDS = SEGMENT_FRAMES / FRAMES_PER_SECOND
BLOCK_SECONDS = BLOCK_FRAMES / FRAMES_PER_SECOND


def to_frames(seconds: float) -> int:
    return round(seconds * FRAMES_PER_SECOND)


def to_segments(seconds: float) -> int:
    return round(seconds / SEGMENT_SECONDS)
