"""Many fits of one model: to each set, to each mediator, and to each cell of a grid."""
