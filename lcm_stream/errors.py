"""The errors that users can cause and mend."""

import warnings
from importlib.util import find_spec


class LcmStreamError(Exception):
    """A fault whose one-line message names the cause. `code` is what a daemon's clients see."""

    def __init__(self, message: str, code: str = "bad_input") -> None:
        super().__init__(message)
        self.code = code


class LcmStreamWarning(UserWarning):
    """Input was usable, but not as it should be."""


def warn(message: str) -> None:
    warnings.warn(message, LcmStreamWarning, stacklevel=2)


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        message = f"{missing[0]} is not installed; run: pip install 'lcm-stream[{extra}]'"
        raise LcmStreamError(f"{message} (in a checkout: pip install '.[{extra}]')", "missing_extra")
