"""All that sees the whole network."""
