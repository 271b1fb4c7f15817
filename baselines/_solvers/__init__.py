"""The exact models of a farm, and the search for their optimal prices."""
