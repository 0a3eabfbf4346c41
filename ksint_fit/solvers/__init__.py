"""How to explore a problem: least squares, spot search, MCMC and evidence."""
