"""The phases of one gate alone, and what its surroundings add: detunings, ZZ and tails."""
