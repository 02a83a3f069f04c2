"""From terms to the checked arrays of the two equations."""
