"""Where a compiled design meets a method, and the numbers get their labels."""
