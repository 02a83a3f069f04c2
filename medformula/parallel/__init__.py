"""Long work: spreading it over cores or a cluster, and showing its progress."""
