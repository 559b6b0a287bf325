"""An alert for an analyst: one HTML page, and its evidence as CSV."""
