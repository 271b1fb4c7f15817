"""Which column holds what, by its name and by its contents."""
