"""Programs that talk to a daemon."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lcm_stream.clients.zeromq.connection import Keys
    from lcm_stream.clients.zeromq.control import Control
    from lcm_stream.clients.zeromq.sender import Sender
    from lcm_stream.clients.zeromq.subscriber import Subscriber

__all__ = ["Control", "Keys", "Sender", "Subscriber"]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since the command line must set up NumPy's threads before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.zeromq.{'connection' if name == 'Keys' else name.lower()}"), name)
