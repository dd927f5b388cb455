functions {
  real dense_log_abs_det(matrix Psi, data array[] matrix W) {
    return log_determinant(add_diag(-sagm_spatial_operator(Psi, W), 1));
  }

  /** det R, as det(I - node A) at the one node 1. */
  real dense_det(matrix Psi, data array[] matrix W) {
    vector[2] values = sagm_det_values(sagm_spatial_operator(Psi, W), [1]', [0]', [0]');
    return values[1];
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
  target += dense_log_abs_det(Psi, W);
}
generated quantities {
  if (support == 1) {
    if (dense_det(Psi ./ psi_unit, W) < 0) log_weight = negative_infinity();
  }
}
