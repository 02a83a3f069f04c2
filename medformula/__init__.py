"""Mediation analysis with many mediators, from two formulas."""
