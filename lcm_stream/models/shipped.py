"""The model files in the package."""

from pathlib import Path

PLP_MODEL = Path(__file__).with_name("plp.npz")
