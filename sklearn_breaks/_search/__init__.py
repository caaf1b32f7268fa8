"""Where the breaks are, and how many: the problem, its scorers and the searches."""
