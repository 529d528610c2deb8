"""What qspe measures, and the tables that show it. The steps, store and report loop over these.

Every reader of a store imports this, so an experiment imports its designs and fits where it uses
them.
"""

from qspe.experiments.crosstalk import Crosstalk, idle_pairs
from qspe.experiments.gates.combined import Ages, combined
from qspe.experiments.gates.experiment import Gates
from qspe.experiments.leakage import Leakage
from qspe.experiments.phases import Phases
from qspe.experiments.proof import Proving
from qspe.experiments.table import Table
from qspe.experiments.timing.experiment import Timing

GATES = Table(
    (Gates(), Timing(), Leakage()), (Phases(), Proving()), combined=combined, further=(Ages,)
)
CROSSTALK = Table((Crosstalk(),), listed=idle_pairs, on_couplers=False)
#: By name, in the order in which they are measured and shown.
TABLES = {table.name: table for table in (GATES, CROSSTALK)}
