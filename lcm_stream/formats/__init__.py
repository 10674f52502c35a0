"""The files that labels are read from and written to."""
