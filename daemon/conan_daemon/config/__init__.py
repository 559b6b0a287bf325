"""The config: its tables, and reading them from TOML."""
