"""The exact models of a farm, and the search for their optimal prices.

model.py has the one policy iteration. A subclass of `ExactModel` supplies the linear algebra that
suits its chain's structure, and `new_model` in solve.py picks among those by the farm's arrays.
A cycle has no finite chain, so cycle.py iterates in its own way, on ever shorter pieces of time.
Test a new one against a second method and against `simulate`.
"""
