"""Keeps a user's text as text when a spreadsheet opens a CSV file."""


def text_cell(text: str) -> str:
    """With an apostrophe before text that would be taken for a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )
