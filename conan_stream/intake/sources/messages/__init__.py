"""The messages of a topic: JSON, Avro and Protobuf."""
