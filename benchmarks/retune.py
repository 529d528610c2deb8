"""A retune of transmons with three coupled knobs, and another once their best values have moved.

Arguments: the number of pairs, the seed, and when the drives' phase is new, if it ever is.
"""

import sys
from collections import Counter
from tempfile import TemporaryDirectory

import numpy as np

import qspe
from benchmarks.transmons import Case
from tests.labs.knobs import KnobLab
from tests.labs.pairs import rms


def retune(lab, store):
    before = np.array([pulse.infidelity for pulse in lab.pulses.values()])
    lab.shots = dict.fromkeys(lab.names, 0)
    result = qspe.retune(lab.config(), sampler=lab, store=store, pairs=lab.names)
    after, shots = np.array([p.infidelity for p in lab.pulses.values()]), list(lab.shots.values())
    print(
        f"  Median error {np.median(before):.1e} → {np.median(after):.1e}; worst {after.max():.1e}"
    )
    print(f"  Fall: median {np.median(before / after):.0f}-fold, least {min(before / after):.0f}")
    print(f"  Under 2e-5: {np.mean(after < 2e-5):.0%}; worse than before: {sum(after > before)}")
    print(f"  Shots a pair: median {np.median(shots):,.0f}, at most {max(shots):,}")
    print(f"  {result.tally}; {dict(Counter(result.knobs.groupby('pair').outcome.first()))}")
    pulls = [
        (lab.pulses[row.pair].steps - lab.pulses[row.pair].best)[list(lab.knobs).index(row.knob)]
        * lab.knobs[row.knob]["step"]
        / row.proposed_std
        for row in result.knobs.query("outcome == 'kept'").itertuples()
    ]
    print(f"  Knobs' error ÷ stated error: RMS {rms(pulls):.2f}, worst {np.abs(pulls).max():.1f}")


def main(pairs="20", seed="0", new_phase=None):
    lab = KnobLab(int(pairs), int(seed), case=Case(leaks=True, new_phase=new_phase))
    with TemporaryDirectory() as store:
        print("First retune")
        retune(lab, store)
        for pulse in lab.pulses.values():
            pulse.best += lab.random.uniform(1, 3, 3) * lab.random.choice([-1, 1], 3)
        lab.rebuild()
        print("Second retune", flush=True)
        retune(lab, store)


if __name__ == "__main__":
    main(*sys.argv[1:])
