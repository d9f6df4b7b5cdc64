"""Speed, memory and quality measurements. Run them with `make bench` and `make reproduce`."""
