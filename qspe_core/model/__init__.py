"""What a circuit gives, for any gate and noise. `reference` defines it, and `forward` is fast."""
