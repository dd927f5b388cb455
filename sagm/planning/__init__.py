"""Planning a trial: its layout, its field book, and what it will be able to show."""
