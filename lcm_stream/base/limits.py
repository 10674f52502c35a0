"""The largest and smallest input that the engine takes."""

import unicodedata
from numbers import Real

from lcm_stream.errors import LcmStreamError

MIN_SAMPLE_RATE = 4_000
MAX_SAMPLE_RATE = 384_000
MAX_CHANNELS = 32
MAX_SPEAKERS = 64
MAX_LATENCY = 60.0
MAX_WINDOW = 20.0
MAX_GAP = 3600.0
MAX_RECORDING = 24 * 3600.0
MAX_NAME_LENGTH = 128


def check_speaker_name(name: object) -> str:
    """Return a person's name in its one stored spelling."""
    if not isinstance(name, str) or not name.strip():
        raise LcmStreamError("a speaker's name must be text, and not empty", "bad_name")
    if len(name) > MAX_NAME_LENGTH:
        raise LcmStreamError(f"a speaker's name can have at most {MAX_NAME_LENGTH} characters", "bad_name")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise LcmStreamError(f"the name {name!a} holds a control character", "bad_name")
    return plain_spelling(name.strip())


def plain_spelling(name: str) -> str:
    """Return one spelling for names that look the same: accents are composed, and any kind of space is a plain one."""
    if name.isascii():
        return name
    return "".join(" " if unicodedata.category(c) == "Zs" else c for c in unicodedata.normalize("NFC", name))


def check_sample_rate(rate: object) -> int:
    if not (isinstance(rate, Real) and MIN_SAMPLE_RATE <= float(rate) <= MAX_SAMPLE_RATE and float(rate) % 1 == 0):
        wanted = f"a whole number from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}"
        raise LcmStreamError(f"the sample rate must be {wanted}, not {rate!r:.40}", "bad_sample_rate")
    return int(float(rate))


def check_channels(channels: object) -> int:
    if isinstance(channels, bool) or not isinstance(channels, int) or not 1 <= channels <= MAX_CHANNELS:
        raise LcmStreamError(f"there must be 1 to {MAX_CHANNELS} channels, not {channels!r:.40}", "bad_channels")
    return channels
