"""Talking to Kafka: clients, topics, offsets and delivery."""
