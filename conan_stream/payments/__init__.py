"""Money, time, batches, decoders and file readers."""
