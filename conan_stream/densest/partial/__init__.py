"""Answering from part of the window: a lower network, an upper one, and reading on between."""
