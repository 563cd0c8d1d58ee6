"""The ranking, as Markdown and as a page."""
