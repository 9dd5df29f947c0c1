"""A problem, and calling its simulator. It knows no particular model."""
