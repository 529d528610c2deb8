"""Regenerates docs/paper.md and its plots."""

import time

import numpy as np

from benchmarks.paper import (
    baselines,
    bounds,
    fidelity,
    general_angle,
    pairs,
    peaks,
    robustness,
    variance,
)
from benchmarks.paper.page import write_page

TOPICS = (variance, peaks, general_angle, bounds, fidelity, robustness, pairs, baselines)


def main():
    sections = []
    # A generator for each topic, so that a change to one leaves the others' figures alone.
    for topic, random in zip(TOPICS, np.random.default_rng(0).spawn(len(TOPICS)), strict=True):
        start = time.process_time()
        sections.append(topic.section(random))
        print(f"{sections[-1].title}: {time.process_time() - start:.0f} s", flush=True)
    print(f"Wrote {write_page(sections)}")


if __name__ == "__main__":
    main()
