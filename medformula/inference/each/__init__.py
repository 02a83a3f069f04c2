"""Many models of one mediator at once. Arrays have a row for each mediator of a block."""
