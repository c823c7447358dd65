"""European prices that need no grid."""
