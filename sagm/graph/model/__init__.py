"""The model in NumPy: restrictions, spectrum, likelihood and simulator."""
