"""The best possible cost of an episode."""
