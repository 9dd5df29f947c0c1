"""A tree for people and programs that have no Python."""
