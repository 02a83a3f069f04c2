"""One description of a document, and its text, terminal, HTML, LaTeX and Markdown forms."""
