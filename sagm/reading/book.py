"""The headings of the field book that `sagm.plan` writes. They give every column's role."""

# A book starts with these. A treatment comes after the optional ones, and the traits after GUARD.
FIRST = ("plot", "block", "row", "col", "crop")
SITE, SEASON, SYSTEM, VARIETY = "site", "season", "system", "variety"
# Strips have the distance between each crop's rows, which gives its share of the land. Shared plots
# have each crop's share of its sowing rate alone. In a book with no systems, WIDTH stands for them.
SPACING, SHARE, WIDTH = "spacing_m", "share", "width"
OPTIONAL = SITE, SEASON, SYSTEM, VARIETY, SPACING, SHARE, WIDTH
GUARD, IS_GUARD = "guard", "yes"
SOLE, MIXED_SHARE = "sole ", 0.5
