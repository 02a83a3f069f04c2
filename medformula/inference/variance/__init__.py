"""From the sources of error to a covariance."""
