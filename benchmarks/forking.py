"""Forks a daemon for each line of input. Importing is most of the cost of a start, so that is done once, here."""

import multiprocessing
import os
import sys
from multiprocessing import forkserver

import numpy as np

from lcm_stream import Diarizer
from lcm_stream.clients.cli.main import build_app, main
from lcm_stream.service import daemon  # noqa: F401

build_app("serve")
Diarizer().push(np.zeros(16_000))


def launch() -> None:
    """Print each daemon's process id, and then its exit status. Workers are forked too, by a server of their own."""
    workers = multiprocessing.get_context("forkserver")
    workers.set_forkserver_preload([__name__])
    forkserver.ensure_running()
    forkserver._forkserver.ensure_running = lambda: None  # Only its parent could check on it.
    multiprocessing.get_context = lambda _: workers
    while sys.stdin.readline():
        if not (child := os.fork()):
            main()
        print(child, flush=True)
        print(os.waitpid(child, 0)[1], flush=True)
