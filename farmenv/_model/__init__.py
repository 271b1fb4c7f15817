"""The scenario that describes a farm, its demand, and the prices that it allows."""
