"""What the experiments share whose counts the likelihood fits: trains of a gate or a wait."""
