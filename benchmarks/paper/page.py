"""Sections, and how they become a Markdown page with plots."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"

_INTRODUCTION = """
This page sets the claims of Dong, Gross and Niu, *Optimal Low-Depth Quantum Signal-Processing Phase
Estimation* (arXiv:2407.01583), beside what this project measures. **Every figure of ours is
simulated.** The paper also ran on a real processor, and a simulation can neither confirm nor refute
those results: it has no leakage, and only the noise that we put in.

`./run python -m benchmarks.paper` rewrites this page and its plots from a fixed seed. It
computes each verdict from the figures beside it. Like the paper's simulations, these have shared
frames and a physical Z.

d is the depth and M the shots of one circuit; the paper's grid has 2(2d − 1) circuits. Angles are
in radians and have Cirq's names, so the paper's φ is ζ here. [Method](method.md) describes the
estimators, and [Benchmarks](benchmarks.md) defines *realistic noise*. An RMSE from n runs is itself
uncertain by about 1/√(2n): 11% for 40 runs, and 2% for 1,000.
"""


class Claim(NamedTuple):
    """What the paper says, what we measure, and whether the two agree."""

    paper: str
    ours: str
    agrees: bool


class Section(NamedTuple):
    """`blocks` are paragraphs, tables and plots, in Markdown."""

    title: str
    claims: list[Claim]
    blocks: list[str]


def write_page(sections):
    blocks = ["# The paper, reproduced", *_INTRODUCTION.strip().split("\n\n")]
    for heading, agrees in (("Where we disagree", False), ("Where we agree", True)):
        rows = [claim[:2] for each in sections for claim in each.claims if claim.agrees == agrees]
        blocks += [f"## {heading}", table(["The paper", "Our simulation"], rows)]
    for section in sections:
        blocks += [f"## {section.title}", *section.blocks]
    page = DOCS / "paper.md"
    page.write_text("\n\n".join(map(_wrapped, blocks)) + "\n", "utf-8")
    return page


def _wrapped(block):
    if block.startswith(("|", "!", "#")):
        return block
    return textwrap.fill(" ".join(block.split()), 100, break_on_hyphens=False)


def sci(value):
    """Two digits and a bare exponent, such as 3.6e-4."""
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.1e}") if value else "0"


def table(header, rows):
    """A Markdown table, with floats in scientific notation."""
    lines = [
        " | ".join(sci(cell) if isinstance(cell, float) else str(cell) for cell in row)
        for row in (header, ["---"] * len(header), *rows)
    ]
    return "\n".join(f"| {line} |" for line in lines)


def panels(columns=2, rows=1):
    """A figure and its axes, as a flat list."""
    figure = Figure(figsize=(max(4.8 * columns, 6.5), 3.6 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def plot(figure, name, description):
    """Save a figure, and return the Markdown that shows it."""
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0] and not axes.get_legend():
            axes.legend(fontsize=8)
    (DOCS / "paper").mkdir(exist_ok=True)
    figure.savefig(DOCS / "paper" / f"{name}.png", dpi=85, metadata={"Software": None})
    return f"![{description}](paper/{name}.png)"
