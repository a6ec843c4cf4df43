"""What may be chosen: the problem, the plan, the criteria, the Pyomo models and their bounds."""
