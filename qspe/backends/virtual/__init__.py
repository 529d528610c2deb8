"""A simulated chip, which shares no model with the estimator."""
