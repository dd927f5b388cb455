functions {
  /** The normal log density of the rows of E, up to a constant, where they stand for `dof` plots. */
  real rows_log_density(matrix E, matrix Theta, data real dof) {
    matrix[rows(Theta), rows(Theta)] L = cholesky_decompose(Theta);
    return dof * sum(log(diagonal(L))) - 0.5 * dot_self(to_vector(E * L));
  }
}
data {
  vector<lower=0>[n_theta] dof; // the plots, less the terms of the means
}
model {
  // The rows of E are N(0, inverse(Theta)).
  for (g in 1 : n_theta) target += rows_log_density(E[g], precision[g], dof[g]);
}
