"""Change data capture: from the events of a table to payments and their reversals."""
