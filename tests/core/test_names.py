from math import pi

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qspe_core import Angles
from qspe_core.layers import colour_layers
from qspe_core.pairs import Pair

any_angles = st.builds(Angles, *[st.floats(-7, 7)] * 5)
small = st.integers(-12, 12)
two_qubits = st.one_of(
    st.lists(qubit, min_size=2, max_size=2, unique=True)
    for qubit in (
        st.builds(cirq.GridQubit, small, small),
        st.builds(cirq.LineQubit, small),
        st.builds(cirq.NamedQubit, st.from_regex(r"[a-c][0-9]{0,2}", fullmatch=True)),
    )
)


@given(any_angles)
def test_every_name_of_a_gate_is_cirqs_unitary(angles):
    unitary = cirq.unitary(cirq.PhasedFSimGate(*angles))
    canonical = angles.canonical(pi)
    for name in (angles, canonical, Angles.of(1j * unitary)):
        assert name.unitary() == pytest.approx(unitary, abs=1e-7)
    assert 0 <= canonical.theta <= pi / 2
    assert -pi / 2 <= canonical.gamma <= pi / 2
    assert 0 <= canonical.phi <= 2 * pi
    swap = cirq.unitary(cirq.SWAP)
    assert angles.reversed().unitary() == pytest.approx(swap @ unitary @ swap, abs=1e-9)


@given(two_qubits)
def test_a_pair_keeps_cirqs_order_through_its_name(qubits):
    assert Pair.parse(str(Pair.of(*qubits))).qubits == tuple(sorted(qubits))


@pytest.mark.parametrize("text", ["q3_7-q3_6", "3_6-3_7", "(3,6)-(3,7)", " q(3, 6) - Q(3, 7)"])
def test_spellings_of_a_pair(text):
    assert str(Pair.parse(text)) == "q3_6-q3_7"


@pytest.mark.parametrize("text", ["", "q3_6", "q1-q1", "q1-q2-q3", "q3_6-q37", "a\x1b-b"])
def test_what_is_not_a_pair(text):
    with pytest.raises(ValueError, match=r"pair|misspelt"):
        Pair.parse(text)


def test_a_grid_needs_four_layers():
    grid = set(cirq.GridQubit.square(9))
    assert len(colour_layers(Pair.of(q, n) for q in grid for n in q.neighbors(grid))) == 4


@given(st.integers(0, 1000))
def test_layers_hold_each_pair_once_and_no_qubit_twice(seed):
    random = np.random.default_rng(seed)
    pairs = {Pair.of(*random.choice(12, 2, replace=False)) for _ in range(20)}
    layers = colour_layers(pairs)
    assert sorted(pair for layer in layers for pair in layer) == sorted(pairs)
    for layer in layers:
        assert len({name for pair in layer for name in (pair.a, pair.b)}) == 2 * len(layer)
