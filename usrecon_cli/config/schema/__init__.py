"""The schema: the one source of defaults, validation and help."""
