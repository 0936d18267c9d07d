"""Linear systems and the projected Newton step. Nothing here knows of a problem."""
