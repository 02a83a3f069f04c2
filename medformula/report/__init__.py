"""Shows the numbers and notes that it is handed. It fits nothing, and decides no warning."""
