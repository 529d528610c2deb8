"""The estimators of Dong, Gross and Niu (arXiv:2407.01583), as the paper states them."""
