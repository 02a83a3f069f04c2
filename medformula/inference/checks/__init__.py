"""The checks that decide what a fit warns of."""
