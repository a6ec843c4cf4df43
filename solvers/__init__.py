"""How a Pyomo model is solved. Nothing here knows of degradation."""
