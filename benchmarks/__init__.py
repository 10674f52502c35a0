"""Measurements behind the figures in docs/. Run each from the checkout: `python -m benchmarks.NAME`."""

import os

# Set before NumPy loads, as the command line does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
