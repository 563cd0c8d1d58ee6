"""A building's description, and the one model of plain arrays from which all else is derived."""
