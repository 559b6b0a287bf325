"""From bytes to payments in the window: `pipeline.py` reads them, and `store.py` keeps them."""
