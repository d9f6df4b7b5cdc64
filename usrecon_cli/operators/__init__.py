"""The shared core: linear maps with exact adjoints."""
