"""Training runs: building an agent, metering it, scoring it and storing the result."""
