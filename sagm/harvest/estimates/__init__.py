"""The figures of the harvest. Each is a function of the means on the reference grid."""
