"""Fits of the families that have a likelihood, each as a sequence of least-squares problems."""
