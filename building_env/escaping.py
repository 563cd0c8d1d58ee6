"""Users' text stays text, wherever it is shown."""


def printable(text: str) -> str:
    """One line, with control characters spelt out, so that it cannot steer a terminal or turn the text round."""
    return "".join(_printable_character(character) for character in text)


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    if character.isspace():
        return " "
    return repr(character)[1:-1]


def csv_text(text: str) -> str:
    """Text for a cell of a CSV file. A spreadsheet would run a cell that starts like a formula, even a quoted one."""
    like_a_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if like_a_formula else text
