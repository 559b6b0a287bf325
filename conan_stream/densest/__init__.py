"""The search for the densest group: peeling, enumeration, merging and proof."""
