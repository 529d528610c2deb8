"""How often a process that has read a store exits badly, with many at once on a busy machine.

Each is forked after the imports, which makes it quick, and then ends as any Python program does.
Usage: python -m benchmarks.exits STORE [EXITS]
"""

import os
import sys
from collections import Counter

import qspe

AT_ONCE = 8

if __name__ == "__main__":
    load, left, statuses = qspe.load, int(sys.argv[2]) if sys.argv[2:] else 2000, Counter()
    for number in range(left + AT_ONCE):
        if number >= AT_ONCE:
            statuses[os.waitstatus_to_exitcode(os.wait()[1])] += 1
        if number < left and not os.fork():
            load(sys.argv[1])
            sys.exit()
    print(f"{statuses.pop(0, 0)} of {left} exits are clean; the others: {dict(statuses)}")
