"""The problem file and the plan file: their schema, and all validation."""
