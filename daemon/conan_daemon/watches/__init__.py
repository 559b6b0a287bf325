"""Watches in the daemon: their records in Kafka, their messages, and their rounds."""
