"""Keeps text from a user or another process on one line, where it cannot drive a terminal."""


def printable(text: str, limit: int = 4000) -> str:
    """With its control characters spelled out, and cut at `limit`."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])


def one_line(text: str) -> str:
    """With spaces in place of its control characters."""
    return "".join(c if c.isprintable() else " " for c in text)
