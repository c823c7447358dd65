"""From a contract and a model to an obstacle problem on a grid."""
