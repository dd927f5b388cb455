// The model on plain X and W, to read, run from any Stan interface, or extend. It has the
// normal prior on Psi and the graphical horseshoe on Theta.
//
// It has no mode search and no smoothing, so use it where spillovers fade. For other data,
// `sagm export` writes the tuned program. Start it with init = 0.1.
functions {
  #include sagm_functions.stan
}
data {
  int<lower=2> n;
  int<lower=1> p;
  matrix[n, p] X;
  // W[1] has rows for the A plots and columns for the B plots; W[2] is the reverse.
  array[2] matrix<lower=0>[n, n] W;
  // Each entry's prior. The restriction is an sd of 0.001 on the entries that it holds at zero.
  array[2] matrix[p, p] prior_mean;
  array[2] matrix<lower=0>[p, p] prior_sd;
  real<lower=0> theta_rate; // of the exponential prior on Theta's diagonal; 0 is flat
}
transformed data {
  if (max(W[1] * W[1]) > 0 || max(W[2] * W[2]) > 0) {
    reject("Each matrix of W must link plots of one category to plots of the other only.");
  }
  matrix[3 * p, 3 * p] gram = crossprod(append_col(X, append_col(W[1] * X, W[2] * X)));
  complex_vector[n] nodes = eigenvalues(W[1] * W[2]);
  vector[n] is_complex = rep_vector(1, n);
  matrix[2 * n, p + 1] powers = sagm_node_powers(get_real(nodes), get_imag(nodes), is_complex, p);
  vector[n] real_nodes;
  for (i in 1 : n) {
    real_nodes[i] = get_imag(nodes[i]) == 0;
  }
  int n_edge = (p * (p - 1)) %/% 2;
}
parameters {
  array[2] matrix[p, p] z_psi;
  vector[p] log_pivot;
  vector[n_edge] z_edge;
  vector[n_edge] log_lambda;
  real log_tau;
}
transformed parameters {
  array[2] matrix[p, p] Psi;
  matrix[p, p] Theta;
  // An edge is sampled on a scale between its prior's and the data's, which removes the funnel.
  vector[n_edge] edge_scale = inv_sqrt(exp(-2 * (log_lambda + log_tau)) + n);
  for (k in 1 : 2) {
    Psi[k] = prior_mean[k] + prior_sd[k] .* z_psi[k];
  }
  {
    // Completing the Cholesky factor around the edges keeps Theta positive definite.
    matrix[p, p] L = rep_matrix(0, p, p);
    int edge = 0;
    for (j in 1 : p) {
      L[j, j] = exp(log_pivot[j]);
      for (i in j + 1 : p) {
        edge += 1;
        L[i, j] = (edge_scale[edge] * z_edge[edge] - dot_product(L[i], L[j])) / L[j, j];
      }
    }
    Theta = tcrossprod(L);
  }
}
model {
  matrix[3 * p, p] B = append_row(identity_matrix(p), append_row(-Psi[1], -Psi[2]));
  vector[2 * n] values = powers * sagm_det_coefficients(Psi[1] * Psi[2]);
  real sign = 1;
  for (i in 1 : n) {
    sign *= real_nodes[i] == 1 && values[i] < 0 ? -1 : 1;
  }
  target += sign > 0 ? sagm_log_abs_det(values, rep_vector(1, n)) : negative_infinity();
  target += sagm_residual_log_density(B' * gram * B, Theta, 2 * sum(log_pivot), n);

  for (k in 1 : 2) {
    to_vector(z_psi[k]) ~ std_normal();
  }
  for (edge in 1 : n_edge) {
    target += normal_lpdf(edge_scale[edge] * z_edge[edge] | 0, exp(log_lambda[edge] + log_tau));
    target += log(edge_scale[edge]) + sagm_log_half_cauchy(log_lambda[edge]);
  }
  target += sagm_log_half_cauchy(log_tau) + 2 * sum(log_pivot) - theta_rate * sum(diagonal(Theta));
}
