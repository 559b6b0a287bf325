"""The sliding window: accounts, copy-chains and expiry."""
