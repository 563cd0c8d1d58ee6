"""Fitting text into the space that a picture or a chart has for it."""


def shortened(text: str, most_letters: int) -> str:
    """The text, or its start and an ellipsis if it is too long."""
    if len(text) <= most_letters:
        return text
    return text[: most_letters - 1] + "…"
