"""The three ways in which this page reads θ from the counts of the uniform design."""

import numpy as np

from benchmarks.paper.literal import corrected_theta
from qspe_core.fit.gate.estimation import summarize
from qspe_core.fit.gate.search import final_fit
from qspe_core.paper.formulas import FORMULAS

NAMES = "The paper's Fourier", "Our Fourier", "Our likelihood fit"

DESCRIPTION = """
*The paper's Fourier* estimator inverts the confusion matrix and takes α from c₀. *Our Fourier*
estimator takes α from 00 and 11 instead, and reads h from the difference of 01 and 10. *Our
likelihood fit* is the pipeline's default, and also uses the design's Ramsey and decay circuits.
"""


def thetas(counts):
    """θ by each of the `NAMES`, whether or not the pipeline would trust it."""
    fourier = FORMULAS["fourier"](counts)["theta"]
    return np.array(
        [corrected_theta(counts), fourier, summarize(final_fit(counts), np.pi).angles.theta]
    )
