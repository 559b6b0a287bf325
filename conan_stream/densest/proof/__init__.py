"""Improving the best group, and proving that no other is denser."""
