"""Data tables, fitting and simulation."""
