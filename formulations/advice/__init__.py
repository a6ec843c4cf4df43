"""What an experienced engineer would add to a plan: warnings, binding limits and trade-offs."""
