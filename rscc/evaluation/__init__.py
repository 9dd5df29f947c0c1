"""What a policy gains, and at most what it leaves, from a budget of fresh runs."""
