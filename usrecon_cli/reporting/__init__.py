"""Pictures, JSON, CSV and HTML."""
