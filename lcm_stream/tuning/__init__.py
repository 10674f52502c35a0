"""Fits a model's constants to recordings whose speakers are known: `lcm-stream tune`."""
