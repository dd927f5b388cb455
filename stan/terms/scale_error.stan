data {
  // For each estimated ratio of the categories' scales: the error of each entry's log unit.
  int<lower=0> n_scale_ratio;
  array[n_scale_ratio] matrix[n_psi * p, p] psi_unit_error;
}
generated quantities {
  // Tied effects are equal on the estimated scales, so in the user's units they carry that error.
  for (r in 1 : n_scale_ratio) Psi = Psi .* exp(normal_rng(0, 1) * psi_unit_error[r]);
}
