"""From inputs to tasks to results: executors, resuming and atomic publishing."""
