"""Finding suspects, and splitting them into sources and sinks."""
