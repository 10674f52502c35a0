"""The streaming engine: finds speakers as they appear and turns posteriors into events."""
