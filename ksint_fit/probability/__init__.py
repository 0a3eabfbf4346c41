"""What we believe: parameters, priors, noise, the likelihood, and the `Problem` that joins them."""
