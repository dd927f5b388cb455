functions {
  /**
   * Theta from its scores. These coordinates change how fast NUTS moves, and never the posterior.
   *
   * An entry with prior variance v, which the data alone would put at m with variance e2, is near
   * N(share m, share e2) with share = v / (v + e2). Its standard score under that guess has no
   * funnel at either end. Completing the Cholesky factor L around those entries, column by column,
   * keeps Theta positive definite.
   *
   * @param guess  The Cholesky factor of a rough Theta
   * @param error  The rough standard error of each entry of that factor, and of its log diagonal
   */
  matrix precision_from(vector z_pivot, vector z_edge, vector prior_sd, data matrix guess, data matrix error) {
    int p = rows(guess);
    matrix[p, p] Theta;
    matrix[p, p] L = rep_matrix(0, p, p);
    vector[p] pivot = diagonal(guess) .* exp(z_pivot .* diagonal(error));
    for (j in 1 : p) {
      // The part of column j that the earlier columns of L make up
      vector[p - j + 1] earlier = j == 1 ? zeros_vector(p) : L[j : p, 1 : j - 1] * L[j, 1 : j - 1]';
      Theta[j, j] = earlier[1] + square(pivot[j]);
      if (j < p) {
        int first = (j - 1) * p - (j * (j - 1)) %/% 2 + 1;
        vector[p - j] sds = segment(prior_sd, first, p - j);
        vector[p - j] spread = pivot[j] * error[j + 1 : p, j];
        vector[p - j] root_share = sds ./ hypot(sds, spread);
        vector[p - j] rough = square(pivot[j]) * (guess[j + 1 : p, j] / guess[j, j]) + tail(earlier, p - j);
        vector[p - j] entries = root_share .* (root_share .* rough + spread .* segment(z_edge, first, p - j));
        Theta[j + 1 : p, j] = entries;
        Theta[j, j + 1 : p] = entries';
        L[j + 1 : p, j] = (entries - tail(earlier, p - j)) / pivot[j];
      }
    }
    return Theta;
  }

  /** The entries below the diagonal, column by column. */
  vector edges(matrix Theta) {
    int p = rows(Theta);
    array[(p * (p - 1)) %/% 2] int places;
    int edge = 0;
    for (j in 1 : p) {
      for (i in j + 1 : p) {
        edge += 1;
        places[edge] = (j - 1) * p + i;
      }
    }
    return to_vector(Theta)[places];
  }

  /** The log Jacobian of precision_from, up to a constant. */
  real precision_log_volume(vector z_pivot, vector prior_sd, data matrix guess, data matrix error) {
    int p = rows(guess);
    vector[p] log_pivot = log(diagonal(guess)) + z_pivot .* diagonal(error);
    real total = dot_product(p + 2 - cumulative_sum(ones_vector(p)), log_pivot);
    if (p > 1) {
      matrix[p, p] spread = error .* rep_matrix(exp(log_pivot)', p);
      total -= 0.5 * sum(log1p(square(edges(spread) ./ prior_sd)));
    }
    return total;
  }

  /** The density of logarithms whose values are half-Cauchy(0, 1). */
  real log_half_cauchy_lpdf(vector x) {
    return sum(x) - sum(log1p_exp(2 * x));
  }
}
data {
  real<lower=0> theta_rate; // of the exponential prior on Theta's diagonal; 0 is flat
  array[n_theta] matrix[p, p] theta_guess, theta_error, theta_unit;
}
transformed data {
  int n_edge = (p * (p - 1)) %/% 2;
}
parameters {
  array[n_theta] vector[p] z_pivot;
  array[n_theta] vector[n_edge] z_edge, log_lambda;
  vector[n_theta] log_tau;
}
transformed parameters {
  array[n_theta] vector[n_edge] edge_sd;
  array[n_theta] matrix[p, p] precision; // Theta, for the standardised traits
  for (g in 1 : n_theta) {
    edge_sd[g] = exp(log_lambda[g] + log_tau[g]);
    precision[g] = precision_from(z_pivot[g], z_edge[g], edge_sd[g], theta_guess[g], theta_error[g]);
  }
}
model {
  // The graphical horseshoe on Theta
  for (g in 1 : n_theta) {
    if (p > 1) edges(precision[g]) ~ normal(0, edge_sd[g]);
    log_lambda[g] ~ log_half_cauchy();
    target += -theta_rate * sum(diagonal(precision[g]));
    target += precision_log_volume(z_pivot[g], edge_sd[g], theta_guess[g], theta_error[g]);
  }
  log_tau ~ log_half_cauchy();
}
generated quantities {
  array[n_theta] matrix[p, p] Theta;
  for (g in 1 : n_theta) Theta[g] = precision[g] .* theta_unit[g];
}
