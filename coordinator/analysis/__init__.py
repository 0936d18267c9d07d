"""Optima and figures. They come from the record, never from the running clock."""
