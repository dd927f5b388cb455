"""Commands for those who build sagm."""
