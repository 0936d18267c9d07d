"""The engines: they play the channel, keep the clock and fill the record. They do no analysis."""
