"""Fits of the outcome equation, each as a problem of least squares and its solution."""
