"""Draws the manual's picture of the circuit and its peak."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from qspe_core import theory

THETA, PEAK, DEPTH = 0.01, 0.5, 10
BLUE, ORANGE, GREY = "#1f6fc5", "#d9731a", "#5f6b7c"


def draw_circuit(axes):
    def box(left, width, bottom, top, text, colour):
        axes.add_patch(plt.Rectangle((left, bottom), width, top - bottom, fc="white", ec=colour))
        axes.text(left + width / 2, (bottom + top) / 2, text, ha="center", va="center")

    for height, name in ((1, "a"), (0, "b")):
        axes.plot([0, 8], [height] * 2, color=GREY, zorder=0)
        axes.text(-0.2, height, name, ha="right", va="center")
        box(7, 1.3, height - 0.3, height + 0.3, "read", GREY)
    box(0.3, 2.3, -0.3, 1.3, "prepare\n|01⟩ + s|10⟩", GREY)
    box(3.3, 1.2, -0.3, 1.3, "gate", BLUE)
    box(4.8, 1.5, 0.7, 1.3, "exp(iωZ)", ORANGE)
    axes.add_patch(plt.Rectangle((3, -0.55), 3.6, 2.1, fill=False, ec=GREY, ls="--"))
    axes.text(4.8, 1.7, "d times", ha="center")
    axes.set(xlim=(-0.5, 8.5), ylim=(-1.1, 2.3))
    axes.axis("off")


def draw_peak(axes):
    omegas = np.linspace(-np.pi / 2, np.pi / 2, 500)
    for depth, colour in ((DEPTH, BLUE), (1, GREY)):
        sizes = abs(theory.signal(depth, omegas, THETA, PEAK, 0.0))
        axes.plot(omegas, sizes, color=colour, label=f"d = {depth}")
    axes.set(xlabel="ω (rad)", ylabel=f"signal, for θ = {THETA}", ylim=0)
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)


def main():
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.6), layout="constrained")
    draw_circuit(left)
    draw_peak(right)
    figure.savefig(Path(__file__).parents[1] / "docs" / "peak.png", dpi=110)


if __name__ == "__main__":
    main()
