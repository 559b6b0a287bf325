"""Watches in the daemon: their records in Kafka, their requests, their schedule, and the scan."""
