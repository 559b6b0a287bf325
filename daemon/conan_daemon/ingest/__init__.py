"""From the payments topics to the window: decoding, offsets, gaps, snapshots, dead letters."""
