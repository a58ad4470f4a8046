"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes written as escapes."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
