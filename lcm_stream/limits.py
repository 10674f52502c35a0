"""The largest and smallest input that the engine takes."""

import unicodedata

from lcm_stream.errors import LcmStreamError

MIN_SAMPLE_RATE = 4_000
MAX_SAMPLE_RATE = 384_000
MAX_CHANNELS = 64
MAX_SPEAKERS = 64
MAX_LATENCY = 60.0
MAX_WINDOW = 20.0
MAX_NAME_LENGTH = 128


def check_speaker_name(name: object) -> str:
    """Return a person's name in its one stored spelling."""
    if not isinstance(name, str) or not name.strip():
        raise LcmStreamError("a speaker's name must be text, and not empty", "bad_name")
    if len(name) > MAX_NAME_LENGTH:
        raise LcmStreamError(f"a speaker's name can have at most {MAX_NAME_LENGTH} characters", "bad_name")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise LcmStreamError(f"the name {name!a} holds a control character", "bad_name")
    return unicodedata.normalize("NFC", name.strip())
