"""Asking a table of old payments where it lies. Start reading at `archive.py`."""
