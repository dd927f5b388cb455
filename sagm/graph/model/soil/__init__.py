"""The soil: a spatial field in the errors, as strata of an orthonormal basis of the plots."""
