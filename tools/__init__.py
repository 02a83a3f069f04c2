"""What contributors use to keep the manual. None of it is installed."""
