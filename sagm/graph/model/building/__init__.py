"""From a Trial and the options to a Model."""
