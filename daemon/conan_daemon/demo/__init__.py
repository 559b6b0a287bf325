"""The demo: simulated payments through the real daemon on an embedded broker."""
