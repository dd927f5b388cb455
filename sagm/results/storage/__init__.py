"""A fit as labelled arrays, and as a saved file."""
