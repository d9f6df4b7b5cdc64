"""What every layer shares: errors, data types, threads, compilation and memory."""
