"""The LCM's constants for i-vectors. docs/accuracy.md says how they were chosen."""
IVECTOR_TUNING = None
IVECTOR_OFFLINE_TUNING=None
