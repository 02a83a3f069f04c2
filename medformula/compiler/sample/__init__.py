"""Which rows are used, how they were sampled, and the mediators on them."""
