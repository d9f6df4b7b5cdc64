"""Linear spectral unmixing of photoacoustic images."""
