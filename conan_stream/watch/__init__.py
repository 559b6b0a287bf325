"""Standing queries: when to look again, and what is worth saying."""
