"""Each method's fit of the outcome equation, and its way of finding a direction."""
