"""The problem on which fadenum and disropt race: proportional fairness on a ring of six fixed links.

Node i sends one flow, over the next 1, 2 or 3 links. Link i leaves node i.
"""

import numpy as np

NODES = 6
HOPS = (1, 2, 3, 1, 2, 3)
CAPACITY = np.array([2.0, 1.0, 3.0, 1.5, 2.5, 2.0])
WEIGHTS = np.array([1.0, 2.0, 1.0, 1.5, 0.5, 1.0])
ROUTES = np.array(
    [[(link - flow) % NODES < HOPS[flow] for flow in range(NODES)] for link in range(NODES)], float
)
# What a source can know alone: it cannot pass its path's narrowest link.
LOWEST, HIGHEST = 1e-3, np.array([CAPACITY[route > 0].min() for route in ROUTES.T])
START_PRICE = 0.1
