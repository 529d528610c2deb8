"""Qiskit's back ends. Only a run that is given one imports this."""
