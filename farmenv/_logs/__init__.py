"""Job logs: reading them, and estimating a farm's laws from them."""
