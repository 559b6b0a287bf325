"""Publishing alerts, at least once or exactly once."""
