"""The results store, and summaries of it. No scheduling, and no simulation."""
