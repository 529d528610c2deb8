"""What the circuits of a proof show. No estimate here shares a model with the fits."""
