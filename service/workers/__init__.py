"""The processes that run the engines."""
