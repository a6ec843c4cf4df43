"""What spatial branch and bound is told about a design: bounds on boxes, and a heuristic."""
