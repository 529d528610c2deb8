"""Beyond these, a fit says nothing of the gate, however small its errors."""

#: Parts of good counts differ by this many standard deviations in under one pair in a million.
MOST_DISAGREEMENT = 5.5
#: A real CZ's circuits miss by about 0.04. Beyond this, a wrong gate may fit as well.
MOST_CIRCUIT_ERROR = 0.06
#: The share of a working pair's contrast.
LEAST_CONTRAST = 0.2
#: A θ under this many standard errors is not seen, and is under itself plus that many.
LIMIT_STDS = 3
