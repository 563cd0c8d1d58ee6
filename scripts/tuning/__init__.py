"""The parts of `tune_baselines.py`: the episodes, the trials on them, the search, and the values that it tries."""
