"""Studies and cross-checks. Run each from the checkout as `python -m validation.NAME`."""
