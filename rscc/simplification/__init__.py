"""From a surrogate's losses to a rule that a person can read."""
