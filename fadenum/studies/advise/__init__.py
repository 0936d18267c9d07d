"""`fadenum advise`: which rule to run on a cluster, and at which period.

run          the study from start to end
request      what the user asked for: the rules, the periods and the time to spend
measuring    the runs that measure the cluster
layout       the periods to try, and the length of a replay
replays      runs them
race         finds the best rule and period, and drops the others early
causes       where the loss comes from, and what would cut it most
conclusions  fills in `advice`, which `sentences` and `report` then say
"""
