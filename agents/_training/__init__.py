"""Training runs: building an agent, counting its steps, scoring it and storing the result."""
