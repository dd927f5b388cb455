"""The ways in from Python: `fit` and its kin, R's interface, and many fits at once."""
