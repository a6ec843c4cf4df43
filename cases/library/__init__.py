"""Seeded instances for solver studies. `python -m adtopt.cases.library` writes them anew."""
