"""Interval counting, for swap angles from 0 to π/2."""

import numpy as np

from benchmarks.paper.page import Section, plot

DEPTH, SHOTS, REPEATS, LIMIT = 5, 100_000, 20, 5e-4
THETAS = np.linspace(0.01, 1.57, 157)
#: Nearer to π/2 than this is left out of the verdict, as in the paper, which gives no width.
MARGIN = 0.1


def misses(theta, random):
    """The errors [repeat] of θ and ζ by interval counting, and of ζ by the paper's formula."""
    blocks = [
        f"""Interval counting at d = {DEPTH} and M = {SHOTS:,}, with sampling noise only, {REPEATS}
        runs at each of {len(THETAS)} angles. Our version counts an equation as solved within four
        standard errors, and breaks ties by the squared miss. At π/2 the signal vanishes as it does
        at 0, so a run there can be off by π/2, beyond the top of the plot.""",
        """The paper reports ten runs together, so its claim is judged by the mean error.""",
        plot(figure, "general-angle", "Errors of θ and ζ against θ"),
    ]
    return Section("Any swap angle", claims, blocks)
