"""What the commands show and write: tables, messages and exports."""
