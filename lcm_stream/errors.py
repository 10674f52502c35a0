"""The errors that users can cause and mend."""


class LcmStreamError(Exception):
    """A fault whose one-line message names the cause. `code` is what a daemon's clients see."""

    def __init__(self, message: str, code: str = "bad_input") -> None:
        super().__init__(message)
        self.code = code


class LcmStreamWarning(UserWarning):
    """Input was usable, but not as it should be."""
