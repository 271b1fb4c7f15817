"""Agents that choose among the prices of a grid."""
