"""Reading weather and price files."""
