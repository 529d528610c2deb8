"""The shares of the swap's linear signal that may survive, and their chances on an unknown stack.

All of it survives where the drives' phase repeats, and none where that runs on. A phase that
scatters by σ leaves exp(−σ²/2).
"""

import numpy as np

BINS = 10
#: None, the middles of even bins, and all.
SURVIVALS = np.array([0, *(np.arange(BINS) + 0.5) / BINS, 1])
NONE, ALL = np.eye(len(SURVIVALS))[[0, -1]]
ON_ANY_STACK = np.array([0.3, *[0.15 / BINS] * BINS, 0.55])
