"""The Fisher bound of periodic calibration, on and off resonance."""

from math import pi

import numpy as np

from benchmarks.paper.page import Claim, panels, plot
from benchmarks.periodic import variance_bound

THETA, SHOTS, BACKGROUND = 1e-3, 100_000, 0.01
DEPTHS = 2 ** np.arange(11)


def bound(depth, detuning, background=0.0):
    """With the paper's depths 1, 2, 4, … `depth`."""
    return variance_bound(DEPTHS[: int(depth).bit_length()], SHOTS, THETA, detuning, background)


def bounds():
    """Claims, and the blocks that support them."""
    cases = {
        "On resonance": (0.0,),
        "Off by 0.03": (0.03,),
        "Off by 0.3": (0.3,),
        f"On resonance, {BACKGROUND:.0%} background": (0.0, BACKGROUND),
    }
    curves = {name: {d: bound(d, *case) for d in DEPTHS} for name, case in cases.items()}
    figure, (left, right) = panels()
    for name, curve in curves.items():
        left.loglog(DEPTHS, list(curve.values()), "o-", ms=4, label=name)
    left.set(xlabel="Greatest depth d", ylabel="Bound on Var θ (rad²)")
    detunings = np.linspace(-0.5, 0.5, 501)
    for depth in (8, 32, 128):
        right.semilogy(detunings, [bound(depth, off) for off in detunings], label=f"d = {depth}")
    right.set(xlabel="ω − ζ (rad)", ylabel="Bound on Var θ (rad²)")

    on, _, off, noisy = curves.values()
    to_formula = on[64] / (3 / (4 * SHOTS * (4 * 64**2 - 1)))
    peak = variance_bound([10], SHOTS, THETA)
    side = min(variance_bound([10], SHOTS, THETA, at) for at in np.linspace(pi / 10, pi / 2, 500))
    claims = [
        Claim(
            "On resonance, periodic calibration has the bound 3/(4M(4d² − 1))",
            f"{to_formula:.3f} times that without noise. A {BACKGROUND:.0%} background raises it "
            f"{noisy[8] / on[8]:.0f} times at d = 8 and θ = 1e-3",
            abs(to_formula - 1) < 0.01,
        ),
        Claim(
            "Off resonance that bound falls only as 1/log d, and over 90% of the information is "
            "lost beyond π/d",
            f"From d = 16 to 1,024 it falls {off[16] / off[1024]:.1f} times at 0.3 off resonance, "
            f"and {on[16] / on[1024]:,.0f} times on it. At d = 10, at least "
            f"{1 - peak / side:.0%} is lost",
            off[16] / off[1024] < 5 and peak / side < 0.1,
        ),
    ]
    return claims, [
        f"""Its Cramér-Rao bound on Var θ is drawn for θ = {THETA}, M = {SHOTS:,} at each of the
        depths 1, 2, 4, … d, and ζ known. The signal is (dθ)², not dθ as in QSPE, so a background of
        false swaps from readout and depolarizing hurts most where θ is smallest.""",
        plot(figure, "periodic", "The bound of periodic calibration against depth and detuning"),
    ]
