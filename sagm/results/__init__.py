"""The Fit and everything computed from its draws."""
