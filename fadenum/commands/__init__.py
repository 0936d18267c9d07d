"""One module for each command; `fadenum.cli` imports only the one that is asked for."""
