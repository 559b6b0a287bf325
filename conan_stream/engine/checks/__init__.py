"""Checks of a finished answer, each for one way in which it may mislead. See `checks.py`."""
