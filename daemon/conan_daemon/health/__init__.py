"""What operators see: problems, readiness, metrics and the HTTP routes."""
