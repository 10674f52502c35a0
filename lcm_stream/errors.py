"""The errors that users can cause and mend."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


class LcmStreamError(Exception):
    """A fault whose one-line message names the cause. `code` is what a daemon's clients see."""

    def __init__(self, message: str, code: str = "bad_input") -> None:
        super().__init__(message)
        self.code = code


class LcmStreamWarning(UserWarning):
    """Input was usable, but not as it should be."""


def warn(message: str) -> None:
    if listener := _listener.get():
        listener(message)
    else:
        warnings.warn(message, LcmStreamWarning, stacklevel=2)


@contextmanager
def warnings_sent_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Divert this thread's warnings. `warnings.catch_warnings` would take those of other threads too."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        message = f"{missing[0]} is not installed; run: pip install 'lcm-stream[{extra}]'"
        raise LcmStreamError(f"{message} (in a checkout: pip install '.[{extra}]')", "missing_extra")
