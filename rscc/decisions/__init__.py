"""Systems that are combinations of decisions: their levels, labels and neighbours, and what is allowed."""
