"""Reading payments from files."""
