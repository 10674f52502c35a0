"""Spreading work over cores, or over a Dask cluster."""
