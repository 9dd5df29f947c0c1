"""The fit that spends a budget, one round of runs at a time."""
