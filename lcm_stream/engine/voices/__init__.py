"""Enrolled voices, and the names that they give to speakers."""
