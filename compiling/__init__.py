"""Builds the numerical core: the source files whose first line is `declarations.MARK`."""
