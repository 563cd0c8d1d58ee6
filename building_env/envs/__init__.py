"""The single, vector and multi-agent environments."""
