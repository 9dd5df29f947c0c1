"""A few hundred runs, and what they tell a newcomer."""
