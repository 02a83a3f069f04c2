"""What each summary says, as a document."""
