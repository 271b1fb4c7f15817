"""Agents from stable-baselines3."""
