"""From a window and a query to an alert."""
