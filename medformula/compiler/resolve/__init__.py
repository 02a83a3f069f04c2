"""From names and operators to the role of each column. No cell is read here."""
