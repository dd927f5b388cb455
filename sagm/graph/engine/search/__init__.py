"""Before sampling: the modes, and the coordinates that suit each."""
