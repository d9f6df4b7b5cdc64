"""Speed and memory, beside peers. Each module has `rows()`."""
