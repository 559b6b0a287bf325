"""The daemon: one module for each of its threads, and the state that they share."""
