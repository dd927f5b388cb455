functions {
  /** The prior sds. The floor keeps an effect that is as good as zero from underflowing. */
  vector shrunk_sds(vector log_variance) {
    return exp(0.5 * log_variance) + 1e-100;
  }

  /** The shrunk effects, one after another; and after them, the log Jacobian. */
  vector shrunk_in_turn(vector z, vector sds, data vector centre, data vector spread, data matrix regression) {
    vector[rows(z)] root_share = sds ./ hypot(sds, spread);
    vector[rows(z)] share = square(root_share);
    vector[rows(z)] shrunk = share .* centre + root_share .* spread .* z;
    for (e in 2 : rows(z)) {
      real followed = dot_product(regression[e, 1 : e - 1], head(shrunk, e - 1));
      shrunk[e] += share[e] * (followed - dot_product(regression[e, 1 : e - 1], head(centre, e - 1)));
    }
    return append_row(shrunk, sum(log(root_share .* spread)));
  }

  /** The same all at once, from their precision under the likelihood alone. */
  vector shrunk_at_once(vector z, vector sds, data vector centre, data matrix information) {
    matrix[rows(z), rows(z)] L = cholesky_decompose(add_diag(information .* (sds * sds'), 1));
    vector[rows(z)] score = mdivide_left_tri_low(L, sds .* (information * centre)) + z;
    return append_row(sds .* mdivide_right_tri_low(score', L)', sum(log(sds ./ diagonal(L))));
  }

  /**
   * All the effects, once the first ones have their prior sds; and after them, the log Jacobian.
   *
   * Were the likelihood normal, the shrunk effects would be normal given those sds. z are their
   * standard scores under that guess, which removes the funnel at both ends. The other effects
   * follow by their regression on these.
   */
  vector with_shrinkage(vector effect, vector z, vector log_variance, data vector centre, data vector spread,
                        data matrix regression, data matrix information) {
    int m = cols(regression);
    if (m == 0) {
      return append_row(effect, 0);
    }
    vector[m] scores = head(z, m);
    vector[m] sds = shrunk_sds(log_variance);
    vector[m + 1] shrunk;
    if (rows(information) > 0) {
      shrunk = shrunk_at_once(scores, sds, head(centre, m), information);
    } else {
      shrunk = shrunk_in_turn(scores, sds, head(centre, m), head(spread, m), regression);
    }
    vector[rows(effect)] result = effect;
    result[1 : m] = head(shrunk, m);
    int last = rows(regression);
    if (last > m) {
      result[m + 1 : last] += block(regression, m + 1, 1, last - m, m) * (head(shrunk, m) - head(centre, m));
    }
    return append_row(result, shrunk[m + 1]);
  }
}
data {
  // The normal-gamma prior, on the first n_shrunk effects. For the rest, see with_shrinkage.
  int<lower=0> n_shrunk, n_at_once, n_following;
  real<lower=0> kappa, b0, b1;
  vector[n_shrunk] knee;
  matrix[n_following, n_shrunk] regression;
  matrix[n_at_once, n_at_once] information;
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
  vector[n_returned] shrunk = with_shrinkage(effect, z_effect, log_variance, centre, spread, regression, information);
  effect = head(shrunk, n_effect);
}
model {
  // The normal-gamma prior on Psi, with omega^2 integrated out
  effect[:n_shrunk] ~ normal(0, shrunk_sds(log_variance));
  target += sagm_normal_gamma_log_density(log_variance, kappa, b0, b1);
  target += shrunk[n_returned] + sum(log1p(stretch * inv_logit(-z_variance))); // the Jacobians
}
