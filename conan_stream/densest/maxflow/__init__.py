"""Maximum flow and its paths."""
