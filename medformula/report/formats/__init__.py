"""A document, and its text, terminal, HTML, LaTeX and Markdown forms."""
