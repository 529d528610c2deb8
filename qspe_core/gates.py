"""The gate under test and its five angles."""

from __future__ import annotations

import re
from functools import cache
from math import cos, pi
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Measured(NamedTuple):
    value: float
    std: float


class Angles(NamedTuple):
    """The angles of `cirq.PhasedFSimGate`, in radians.

    On |00⟩, |01⟩, |10⟩, |11⟩, with c = cos θ and s = sin θ, the gate is

        [1  0                 0                 0           ]
        [0  c e^{-iγ-iζ}      -is e^{-iγ+iχ}    0           ]
        [0  -is e^{-iγ-iχ}    c e^{-iγ+iζ}      0           ]
        [0  0                 0                 e^{-2iγ-iφ} ]

    The QSPE paper writes φ (varphi) for ζ, ψ for γ and Φ for φ.
    """

    theta: float = 0.0
    zeta: float = 0.0
    chi: float = 0.0
    gamma: float = 0.0
    phi: float = 0.0

    @classmethod
    def of(cls, unitary: Array) -> Angles:
        """The angles of a unitary that conserves the number of excitations."""
        unitary = unitary / unitary[0, 0]
        gamma = -np.angle(np.linalg.det(unitary[1:3, 1:3])) / 2
        stay, swap = unitary[1, 1:3] * [1, 1j] * np.exp(1j * gamma)
        theta, phi = np.arctan2(abs(swap), abs(stay)), -np.angle(unitary[3, 3]) - 2 * gamma
        return cls(*map(float, (theta, -np.angle(stay), np.angle(swap), gamma, phi)))

    def unitary(self) -> Array:
        stay = np.cos(self.theta) * np.exp(-1j * self.zeta)
        swap = np.sin(self.theta) * np.exp(1j * self.chi)
        return gate_unitary(stay, swap, self.gamma, self.phi)

    def reversed(self) -> Angles:
        """The same gate with its qubits named in the other order."""
        return self._replace(zeta=wrap(-self.zeta), chi=wrap(-self.chi))

    def canonical(self, nominal_phi: float) -> Angles:
        """The one name of this unitary with θ in [0, π/2] and γ in (−π/2, π/2]."""
        gamma = wrap(2 * self.gamma) / 2
        turn = self.gamma - gamma
        stay, swap = np.cos(self.theta), np.sin(self.theta)
        return Angles(
            theta=float(np.arctan2(abs(swap), abs(stay))),
            zeta=wrap(self.zeta + turn + pi * (stay < 0)),
            chi=wrap(self.chi + turn + pi * (swap < 0)),
            gamma=gamma,
            phi=nominal_phi + wrap(self.phi - nominal_phi),
        )


ANGLES = Angles._fields
SYMBOLS = dict(zip(ANGLES, "θζχγφ", strict=True))


class NativeGate(NamedTuple):
    """A gate's name in text, its angles if it is perfect, and its name in Google's devices."""

    title: str
    nominal: Angles
    specified_as: str


GATES = {
    "cz": NativeGate("CZ", Angles(phi=pi), "cz"),
    "sqrt_iswap": NativeGate("√iSWAP", Angles(theta=pi / 4), "sqrt_iswap_inv"),
    "sycamore": NativeGate("Sycamore", Angles(theta=pi / 2, phi=pi / 6), "syc"),
    "iswap": NativeGate("iSWAP", Angles(theta=pi / 2, chi=pi), "iswap"),
}
NOMINAL = {name: gate.nominal for name, gate in GATES.items()}
#: Given for a gate's name, it says that the qubits only wait.
WAIT = "idle"
_FSIM = re.compile(r"fsim\s*\(([^,]+),([^,]+)\)")
#: A nominal amplitude below this counts as none.
_FAINT = 0.01


def fsim_name(theta: float, phi: float) -> str:
    """The name of `cirq.FSimGate(theta, phi)`.

    >>> fsim_name(0, 1.5708)
    'fsim(0.0, 1.5708)'
    """
    for name, angle in (("theta", theta), ("phi", phi)):
        if not abs(angle) <= 2 * pi + 1e-3:
            raise ValueError(f"{name} is {angle:g}; give radians, within ±2π")
    return f"fsim({theta + 0.0}, {phi + 0.0})"


def fsim_angles(gate: str) -> tuple[float, float]:
    """Those of the `cirq.FSimGate` that the gate is. θ may be negative."""
    if nominal := NOMINAL.get(gate):
        return nominal.theta * cos(nominal.chi), nominal.phi
    try:
        theta, phi = map(float, found.groups() if (found := _FSIM.fullmatch(gate)) else ())
    except ValueError:
        choices = ", ".join(GATES)
        raise ValueError(f"should be one of {choices} or fsim(θ, φ), not {gate[:80]!r}") from None
    return theta, phi


def gate_name(text: str) -> str:
    """The standard spelling of a gate."""
    text = text.strip().lower()
    return text if text in GATES else fsim_name(*fsim_angles(text))


def gate_title(gate: str) -> str:
    return GATES[gate].title if gate in GATES else "fSim({:.5g}, {:.5g})".format(*fsim_angles(gate))


@cache
def nominal_angles(gate: str) -> Angles:
    """Those of a perfect gate. A perfect wait does nothing."""
    if gate == WAIT or gate in GATES:
        return NOMINAL.get(gate, Angles())
    theta, phi = fsim_angles(gate)
    return Angles(theta=theta, phi=phi).canonical(phi)


def swaps(gate: str) -> bool:
    """Whether it is meant to. Such a gate works only if the stack matches the qubits' frames."""
    return nominal_angles(gate).theta > _FAINT


def is_cphase(gate: str) -> bool:
    """Whether it is meant to give a conditional phase alone, as a CZ is."""
    return gate != WAIT and not swaps(gate)


def idle_phase(gate: str) -> str | None:
    """The phase that hardly changes the unitary, since it turns an amplitude that is near zero."""
    if not swaps(gate):
        return "chi"
    return "zeta" if nominal_angles(gate).theta > pi / 2 - _FAINT else None


def wrap(angle: float) -> float:
    """The same angle in (−π, π]."""
    return float(pi - (pi - angle) % (2 * pi))


def z_angle(omega: float) -> float:
    """exp(iωZ) as a rotation about Z, the short way round."""
    return wrap(-2 * omega)


def second_pulse_axis(omega: float) -> float:
    """A π pulse about X, and then one about the axis α, are a rotation by 2α about Z.

    Of the two axes that give exp(iωZ), this is the one nearer −X, where their errors cancel.
    """
    return wrap(pi + z_angle(omega) / 2)


def gate_unitary(stay: Any, swap: Any, gamma: Any, phi: Any) -> Array:
    """The gate from stay = cos θ e^{-iζ} and swap = sin θ e^{iχ}, for scalars or arrays."""
    common = np.exp(-1j * gamma)
    unitary = np.zeros((*np.shape(stay), 4, 4), dtype=complex)
    unitary[..., 0, 0] = 1
    unitary[..., 1, 1] = common * stay
    unitary[..., 1, 2] = common * -1j * swap
    unitary[..., 2, 1] = common * -1j * np.conj(swap)
    unitary[..., 2, 2] = common * np.conj(stay)
    unitary[..., 3, 3] = common**2 * np.exp(-1j * phi)
    return unitary
