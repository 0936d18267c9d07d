"""`fadenum watch`: a live page, from a process of its own that only reads the record.

sampler   the state of the network at some of a growing record's slots
follower  which run to show, and how much of the CPU that may take
view      what the page is sent
server    the web server, with the page itself in static/
"""
