"""The options of the commands and the page, as people type them."""
