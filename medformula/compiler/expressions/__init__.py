"""The Python inside formulas: terms, and the names that they may use."""
