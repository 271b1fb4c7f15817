"""Agents that estimate a demand curve, and price against it."""
