"""What runs circuits: any Cirq sampler, Quantum Engine, and the virtual chip."""
