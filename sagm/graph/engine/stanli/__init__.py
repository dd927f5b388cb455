"""stanli, the Stan interpreter, in a process of its own."""
