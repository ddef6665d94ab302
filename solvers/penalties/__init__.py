"""The regularisation term: a transform L and the weights that majorise its ℓp norm."""
