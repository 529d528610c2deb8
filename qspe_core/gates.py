"""The gate under test and its five angles."""

from __future__ import annotations

from math import pi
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
        cos, sin = np.cos(self.theta), np.sin(self.theta)
        return Angles(
            theta=float(np.arctan2(abs(sin), abs(cos))),
            zeta=wrap(self.zeta + turn + pi * (cos < 0)),
            chi=wrap(self.chi + turn + pi * (sin < 0)),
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
}
NOMINAL = {name: gate.nominal for name, gate in GATES.items()}
#: Given for a gate's name, it says that the qubits only wait.
WAIT = "idle"


def nominal_angles(gate: str) -> Angles:
    """Those of a perfect gate. A perfect wait does nothing."""
    return Angles() if gate == WAIT else NOMINAL[gate]


def swaps(gate: str) -> bool:
    """Whether it is meant to. Such a gate works only if the stack matches the qubits' frames."""
    return nominal_angles(gate).theta > 0


def idle_phase(gate: str) -> str | None:
    """The phase that hardly changes the unitary, since it turns an amplitude that is near zero."""
    return {0: "chi", pi / 2: "zeta"}.get(NOMINAL[gate].theta)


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
