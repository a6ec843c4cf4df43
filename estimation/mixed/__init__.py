"""The likelihood of a mixed-effects path."""
