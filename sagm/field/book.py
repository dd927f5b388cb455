"""The headings of the field book that `sagm.plan` writes. They give every column's role."""

# A book starts with these. A treatment comes after the optional ones, and the traits after GUARD.
FIRST = ("plot", "block", "row", "col", "crop")
SITE, SEASON, VARIETY, WIDTH, SHARE = OPTIONAL = ("site", "season", "variety", "width", "share")
GUARD, IS_GUARD = "guard", "yes"
# In strips, each crop's share of the land. In a shared plot, its share of its sowing rate alone.
MIXED_SHARE = 0.5
