"""Tables of any library as columns in one form, paired row by row."""
