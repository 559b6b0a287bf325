"""Amounts, times and accounts as people write them, rewritten as programs do."""
