"""The query and the alert: their types, their schemas, and an alert in words."""
