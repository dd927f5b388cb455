functions {
  /**
   * The Cholesky factor L of Theta. These coordinates change how fast NUTS moves, never the posterior.
   *
   * An edge is an entry of Theta below the diagonal. One with prior variance v, which the data alone
   * would put at m with variance e2, is near N(share m, share e2), with share = v / (v + e2). z is its
   * standard score under that guess, which has no funnel at either end. All the edges are worked on
   * together, since on CmdStan a slice of so small a matrix costs far more than its arithmetic.
   *
   * @param pivot  The diagonal of L; `above` is the pivot of each edge's column
   * @param place  For each entry of L: its edge, or past the edges a zero, and then the pivots
   * @param guess  Each edge's entry in a rough L, over its pivot; `error` is that entry's rough sd
   */
  matrix precision_root(vector pivot, vector above, vector z, vector root_share, array[] int place,
                        data vector guess, data vector error) {
    int p = rows(pivot);
    vector[rows(z)] own = root_share .* (root_share .* above .* guess + error .* z);
    matrix[p, p] L = to_matrix(append_row(append_row(own, 0), pivot)[place], p, p);
    if (p > 2) {
      // The earlier columns of L make up a part of each edge, which its prior shrinks as well.
      vector[rows(z)] shrunk = (1 - square(root_share)) ./ above;
      matrix[p, p] lost = to_matrix(append_row(shrunk, zeros_vector(p + 1))[place], p, p);
      for (j in 2 : p - 1) {
        L[:, j] -= col(lost, j) .* (block(L, 1, 1, p, j - 1) * L[j, 1 : j - 1]');
      }
    }
    return L;
  }

  /** The pivots' part of the log Jacobian from the scores to Theta. */
  real pivots_log_volume(vector log_pivot) {
    return dot_product(rows(log_pivot) + 2 - cumulative_sum(ones_vector(rows(log_pivot))), log_pivot);
  }

  /** The density of logarithms whose values are half-Cauchy(0, 1). */
  real log_half_cauchy_lpdf(vector x) {
    return sum(x) - sum(log1p_exp(2 * x));
  }
}
data {
  real<lower=0> theta_rate; // of the exponential prior on Theta's diagonal; 0 is flat
  int<lower=0> n_edge; // For these and the rest, see precision_root.
  array[n_edge] int<lower=1> edge_at, edge_column;
  array[p * p] int<lower=1> root_place;
  array[n_theta] vector[p] log_pivot_guess, log_pivot_error;
  array[n_theta] vector[n_edge] edge_guess, edge_error;
  array[n_theta] matrix[p, p] theta_unit;
}
parameters {
  array[n_theta] vector[p] z_pivot;
  array[n_theta] vector[n_edge] z_edge, log_lambda;
  vector[n_theta] log_tau;
}
transformed parameters {
  array[n_theta] matrix[p, p] precision; // Theta, for the standardised traits
  real precision_log_volume = 0;
  for (g in 1 : n_theta) {
    vector[p] log_pivot = log_pivot_guess[g] + z_pivot[g] .* log_pivot_error[g], pivot = exp(log_pivot);
    precision_log_volume += pivots_log_volume(log_pivot);
    if (p > 1) {
      vector[n_edge] above = pivot[edge_column], sds = exp(log_lambda[g] + log_tau[g]);
      vector[n_edge] root_share = sds ./ hypot(sds, above .* edge_error[g]);
      precision[g] = tcrossprod(precision_root(pivot, above, z_edge[g], root_share, root_place, edge_guess[g], edge_error[g]));
      precision_log_volume += sum(log(root_share));
    } else precision[g] = to_matrix(square(pivot));
  }
}
model {
  // The graphical horseshoe on Theta
  for (g in 1 : n_theta) {
    if (p > 1) to_vector(precision[g])[edge_at] ~ normal(0, exp(log_lambda[g] + log_tau[g]));
    log_lambda[g] ~ log_half_cauchy();
    target += -theta_rate * sum(diagonal(precision[g]));
  }
  target += log_half_cauchy_lpdf(log_tau) + precision_log_volume;
}
generated quantities {
  array[n_theta] matrix[p, p] Theta;
  for (g in 1 : n_theta) Theta[g] = precision[g] .* theta_unit[g];
}
