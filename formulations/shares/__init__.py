"""Approximate designs: the exchange method and the general equivalence theorem."""
