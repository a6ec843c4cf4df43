"""The papers and the benchmark: problem files, published figures, theorems and baseline algorithms."""
