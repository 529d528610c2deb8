"""From counts to figures, with a folder for each fitter. `trust` judges them all."""
