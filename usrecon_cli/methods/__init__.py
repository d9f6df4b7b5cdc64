"""The four methods: arrays and settings in, restored images out."""
