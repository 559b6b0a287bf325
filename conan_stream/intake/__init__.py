"""From bytes to batches of payments: JSON, change events and files. All end in `decode.py`."""
