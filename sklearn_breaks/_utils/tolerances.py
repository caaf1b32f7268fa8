"""What counts as zero. Models are standardised, so these stand beside series of unit size."""

TINY = 1e-300  # added to a divisor that may be zero, and lost in any other
NEGLIGIBLE = 1e-7  # the size of a column, or of a singular value, that carries no information
ROUNDING_ERROR = 1e-11  # in an error, or in a sum of products beside the number of rows
PERFECT_FIT = 1e-26  # the variance of errors that are zero but for rounding
