"""Channel data: the traces in any format, with the geometry that the file and the keys give."""
