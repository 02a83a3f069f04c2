"""A second look at the data, for what is allowed but is probably a mistake."""
