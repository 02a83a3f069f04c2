"""From estimates and their covariance to p-values and intervals."""
