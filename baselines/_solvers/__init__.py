"""The exact models of a farm, and the search for their optimal prices.

To add one, extend `ExactModel` in a new file, and add it to `_MODELS` in choose.py. The first there
that `handles` the types of a scenario's `extensions` and `describes` it is used. `Layout` says
which entry of a table is for which `State`. If the state is the busy count, extend `ChainModel`, as
poisson.py does. Test the model against a second method and against `simulate`.
"""
