functions {
  matrix dense_filter(matrix Psi, data array[] matrix W) {
    return add_diag(-sagm_spatial_operator(Psi, W), 1);
  }

  /** The sign of det R, from the pivots of Gaussian elimination. stanli lacks `determinant`. */
  real det_sign(matrix R) {
    int n = rows(R);
    matrix[n, n] U = R;
    for (k in 1 : n - 1) {
      U[k + 1 : n, k + 1 : n] -= U[k + 1 : n, k] / U[k, k] * U[k, k + 1 : n];
    }
    return prod(diagonal(U) ./ abs(diagonal(U)));
  }
}
data {
  // Weights with no spectral form
  int<lower=1> n_plot;
  array[n_psi] matrix[n_plot, n_plot] W;
  int<lower=0, upper=1> support; // 1 rules out det R < 0
}
model {
  // log |det R|, with R = I - Psi1' (x) W1 - Psi2' (x) W2
  target += log_determinant(dense_filter(Psi, W));
}
generated quantities {
  if (support == 1) {
    matrix[n_plot * p, n_plot * p] R = dense_filter(Psi ./ psi_unit, W);
    if (det_sign(R) < 0) log_weight = negative_infinity();
  }
}
