functions {
  /** The Psi_k, one above another. Each entry is a sum of effects; an index past them adds 0. */
  matrix stacked_effects(vector effect, array[,] int effect_index, int p) {
    vector[rows(effect) + 1] padded = append_row(effect, 0);
    vector[size(effect_index[1])] entries = padded[effect_index[1]];
    for (a in 2 : size(effect_index)) {
      entries += padded[effect_index[a]];
    }
    return to_matrix(entries, rows(entries) %/% p, p);
  }
}
data {
  // X and [W1 X, W2 X], net of the means. A few rows with their cross-products stand for all plots.
  int<lower=1> p, n_psi, n_theta, n_row, n_addend;
  array[n_theta] matrix[n_row, p] own;
  array[n_theta] matrix[n_row, n_psi * p] lagged;
  array[n_addend, n_psi * p * p] int<lower=1> effect_index; // the restriction
  matrix[n_psi * p, p] psi_unit;
}
transformed data {
  int n_lag = n_psi * p;
}
model {
  // X = W1 X Psi1 + W2 X Psi2 + E, for each group of plots that shares a Theta
  matrix[n_lag, p] Psi = stacked_effects(effect, effect_index, p);
  array[n_theta] matrix[n_row, p] E;
  for (g in 1 : n_theta) E[g] = own[g] - lagged[g] * Psi;
}
generated quantities {
  matrix[n_lag, p] Psi = stacked_effects(effect, effect_index, p) .* psi_unit;
  real log_weight = 0;
}
