"""Each format of payments, parsed into columns."""
