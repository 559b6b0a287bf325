"""The sliding window, held as the paper's Regret-enabled Temporal Flow Network (RTFN).

Start reading at `copy_chains.py`, and then `window.py`.
"""
