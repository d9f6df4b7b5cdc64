"""The experiments of the papers, rerun. Each module has `report()`, which gives Markdown."""
