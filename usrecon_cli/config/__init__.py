"""The settings of every command: one schema, read from YAML and written back to it."""
