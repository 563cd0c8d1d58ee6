"""Users' text stays text, wherever it is shown."""


def printable(text: str) -> str:
    """One line, with control characters spelt out, so that it cannot steer a terminal or turn the text round."""
    return "".join(each if each.isprintable() else " " if each.isspace() else repr(each)[1:-1] for each in text)


def csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, even a quoted one."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
