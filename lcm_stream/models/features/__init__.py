"""Spectra and PLP features, computed block by block."""
