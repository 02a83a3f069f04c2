"""A changed model's text, from the old one's."""
