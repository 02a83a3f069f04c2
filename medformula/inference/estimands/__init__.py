"""What is estimated from a fit. Each effect of the exposure gives a `Linearised`."""
