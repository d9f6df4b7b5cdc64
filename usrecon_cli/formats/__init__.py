"""Files in and out. Every reader gives the same types, whatever the format."""
