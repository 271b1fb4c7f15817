"""Agents that learn from each step of one stream as it comes, and store none."""
