"""Fitted policies, their certificates, and their files."""
