functions {
  /** The prior sds. The floor keeps an effect that is as good as zero from underflowing. */
  vector shrunk_sds(vector log_variance) {
    return exp(0.5 * log_variance) + 1e-100;
  }

  /**
   * All the effects, once the first ones have their prior sds; and after them, the log Jacobian.
   *
   * Were the likelihood normal, the shrunk effects would be normal given those sds. z are their
   * standard scores under that guess, a block at a time, which removes the funnel at both ends.
   * Each block is centred on its regression on those before it, and the other effects follow.
   *
   * @param information  Each block's precision from the data, given the blocks before it
   */
  vector with_shrinkage(vector effect, vector z, vector log_variance, data vector centre,
                        data matrix regression, data array[] matrix information) {
    int m = cols(regression);
    if (m == 0) {
      return append_row(effect, 0);
    }
    vector[m] sds = shrunk_sds(log_variance);
    int width = rows(information[1]);
    vector[m] shrunk;
    vector[m] moved = rep_vector(0, m);
    real log_jacobian = 0;
    for (b in 1 : size(information)) {
      int from = (b - 1) * width + 1;
      int n = min(width, m - from + 1);
      vector[n] s = segment(sds, from, n);
      vector[n] expected = segment(centre, from, n);
      if (b > 1) {
        expected += block(regression, from, 1, n, from - 1) * head(moved, from - 1);
      }
      matrix[n, n] L = cholesky_decompose(add_diag(block(information[b], 1, 1, n, n) .* (s * s'), 1));
      vector[n] score = mdivide_left_tri_low(L, s .* (block(information[b], 1, 1, n, n) * expected)) + segment(z, from, n);
      vector[n] values = s .* mdivide_right_tri_low(score', L)';
      shrunk[from : from + n - 1] = values;
      moved[from : from + n - 1] = values - segment(centre, from, n);
      log_jacobian += sum(log(s ./ diagonal(L)));
    }
    vector[rows(effect)] result = effect;
    result[1 : m] = shrunk;
    int last = rows(regression);
    if (last > m) {
      result[m + 1 : last] += block(regression, m + 1, 1, last - m, m) * moved;
    }
    return append_row(result, log_jacobian);
  }
}
data {
  // The normal-gamma prior, on the first n_shrunk effects. For the rest, see with_shrinkage.
  int<lower=0> n_shrunk, n_block, n_in_block, n_following;
  real<lower=0> kappa, b0, b1;
  vector[n_shrunk] knee;
  matrix[n_following, n_shrunk] regression;
  array[n_block] matrix[n_in_block, n_in_block] information;
}
transformed data {
  int n_returned = n_effect + 1;
  real stretch = kappa < 1 ? 1 / kappa - 1 : 0;
}
parameters {
  vector[n_shrunk] z_variance;
}
transformed parameters {
  // A log variance has a left tail of rate kappa. Below the knee, z_variance has one of rate 1.
  vector[n_shrunk] log_variance = knee + z_variance - stretch * log1p_exp(-z_variance);
  vector[n_returned] shrunk = with_shrinkage(effect, z_effect, log_variance, centre, regression, information);
  effect = head(shrunk, n_effect);
}
model {
  // The normal-gamma prior on Psi, with omega^2 integrated out
  effect[:n_shrunk] ~ normal(0, shrunk_sds(log_variance));
  target += sagm_normal_gamma_log_density(log_variance, kappa, b0, b1);
  target += shrunk[n_returned] + sum(log1p(stretch * inv_logit(-z_variance))); // the Jacobians
}
