"""From the formula to terms, effects, clusters and the time grid."""
