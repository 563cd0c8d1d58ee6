"""Entries: writing, reading and verifying them."""
