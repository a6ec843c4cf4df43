"""What a model implies: information, lifetime and delta-method gradients, derived with SymPy."""
