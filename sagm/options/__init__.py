"""Each option's one declaration, and how its value is typed and written as a flag."""
