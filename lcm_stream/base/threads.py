"""Keeps BLAS to one thread: the matrices are too small to gain from more, and idle threads spin."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

_SET_AT_START = os.environ.get("OPENBLAS_NUM_THREADS") == "1"


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    return nullcontext() if _SET_AT_START else _controller().limit(limits=1, user_api="blas")
