"""Whole tasks that join studies, clusters and stores. Each command is one call into here."""
