"""From a Trial to its Design: the plots, the system sown in each, the factors and their nesting."""
