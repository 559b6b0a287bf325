"""From the window to one query's private network: reduction, components, compression."""
