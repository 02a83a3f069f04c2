"""Finds and types the table in rows of text, from a delimited file or a worksheet."""
