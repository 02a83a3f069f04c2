"""Fits of the outcome equation. Each gives a `Working`."""
