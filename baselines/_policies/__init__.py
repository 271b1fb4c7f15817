"""Reference policies: simple prices that know the model."""
