"""Case files: from TOML text to tables, and from tables to checked input objects."""
