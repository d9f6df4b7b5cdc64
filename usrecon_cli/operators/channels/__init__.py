"""Between images and channel data: transmit times, delay-and-sum, and simulated echoes."""
