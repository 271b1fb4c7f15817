"""Job logs: reading them, estimating a farm from them, and pricing it."""
