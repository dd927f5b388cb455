transformed parameters {
  // What lasts in a plot is in the mean of its seasons, once for each, and in none of their contrasts.
  C += rows_in_mean * part_covariance[n_part];
}
