"""The search for the densest group. Start reading at `peel_dc.py`, and then `auto.py`."""
