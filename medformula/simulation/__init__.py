"""Data with known effects."""
