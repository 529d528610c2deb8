"""What a sweep measures. The flows, the store and the report loop over this list.

Every reader of a store imports it, so an experiment imports its designs and fits where it uses
them.
"""

from qspe.experiments.base import Experiment
from qspe.experiments.crosstalk import Crosstalk
from qspe.experiments.gates import Gates

__all__ = ["EXPERIMENTS", "Experiment"]

#: By name, in the order in which they are measured and shown.
EXPERIMENTS: dict[str, Experiment] = {each.name: each for each in (Gates(), Crosstalk())}
