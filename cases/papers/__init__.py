"""The source papers: their figures as data in the TOML files, and a module for each that computes ours."""
