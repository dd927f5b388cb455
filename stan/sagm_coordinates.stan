// The coordinates in which sagm.stan samples. They change how fast NUTS moves, never the
// posterior. These functions are private to sagm.stan. Each packs its results in one vector,
// because stanli has no tuples.
//
// Both shrinkage priors use one idea. An entry with prior variance v, which the data alone
// would put at m with variance e2, is near N(share * m, share * e2) with share = v / (v + e2).
// Sampling the standard score under that guess removes the funnel at both of its ends.

/**
 * The effects, the log variances of the shrunk ones, and log prior + log Jacobian, end to end.
 *
 * Effects come in three runs: shrunk ones, each centred on its regression on those before
 * it; joint ones, whitened together; and lone ones, which their prior holds in place.
 */
vector effects_from_scores(
    vector z, vector z_variance, data vector centre, data vector spread,
    data array[] vector regression, data matrix whitening, data vector knee,
    data vector prior_mean, data vector prior_sd, data real kappa, data real b0, data real b1) {
  int n_shrunk = rows(z_variance);
  int n_tied = n_shrunk + rows(whitening);
  // A log variance has a left tail of rate kappa. Below the knee it is squeezed to rate 1.
  real stretch = kappa < 1 ? 1 / kappa - 1 : 0;
  real total = 0;
  vector[rows(z)] effect;
  vector[n_shrunk] log_variance;
  vector[n_shrunk] moved = rep_vector(0, n_shrunk);
  for (i in 1 : n_shrunk) {
    log_variance[i] = knee[i] + z_variance[i] - stretch * log1p_exp(-z_variance[i]);
    real inverse_total = 1 / (exp(log_variance[i]) + square(spread[i]));
    real root_share = exp(0.5 * log_variance[i]) * sqrt(inverse_total);
    real score = root_share * (centre[i] + dot_product(regression[i], moved)) + spread[i] * z[i];
    effect[i] = root_share * score;
    moved[i] = effect[i] - centre[i];
    total += log1p(stretch * inv_logit(-z_variance[i])) + log(spread[i])
             + 0.5 * (log(inverse_total) - square(score) * inverse_total);
  }
  if (n_shrunk > 0) {
    total += sagm_normal_gamma_log_density(log_variance, kappa, b0, b1);
  }
  if (n_tied > n_shrunk) {
    vector[n_tied] given;
    for (i in 1 : n_tied) {
      given[i] = i <= n_shrunk ? moved[i] : z[i];
    }
    vector[n_tied - n_shrunk] joint = whitening * given;
    for (i in n_shrunk + 1 : n_tied) {
      effect[i] = centre[i] + joint[i - n_shrunk];
    }
  }
  for (i in n_tied + 1 : rows(z)) {
    effect[i] = fma(spread[i], z[i], centre[i]);
  }
  for (i in n_shrunk + 1 : rows(z)) {
    total = fma(square(effect[i] - prior_mean[i]), -0.5 / square(prior_sd[i]), total);
  }
  return append_row(append_row(effect, log_variance), total);
}

/**
 * An effect that must stay within (-bound, bound), and the change in log prior + log Jacobian.
 *
 * Up to 0.8 bound the effect is x itself, and this is not called. Beyond, a tanh takes over.
 */
vector bounded_effect(real x, data real bound, data real prior_mean, real prior_variance) {
  real beyond = (abs(x) / bound - 0.8) / 0.2;
  real effect = (x > 0 ? bound : -bound) * (0.8 + 0.2 * tanh(beyond));
  vector[2] result;
  result[1] = effect;
  result[2] = 2 * (log(2) - beyond - log1p_exp(-2 * beyond))
              + 0.5 * (square(x - prior_mean) - square(effect - prior_mean)) / prior_variance;
  return result;
}

/**
 * Theta, its log determinant, and log prior + log Jacobian under the graphical horseshoe,
 * end to end.
 *
 * The free values are the off-diagonal entries and the log Cholesky pivots. Completing the
 * factor L column by column keeps Theta positive definite, with Jacobian det Theta.
 *
 * @param guess       The Cholesky factor of a rough estimate of Theta
 * @param edge_error  The rough standard error of each entry of L below the diagonal
 * @param rate        Of the exponential prior on the diagonal; 0 is flat
 */
vector precision_from_scores(
    vector z_pivot, vector z_edge, vector log_lambda, real log_tau,
    data matrix guess, data vector edge_error, data real dof, data real rate) {
  int p = rows(z_pivot);
  vector[p * p + 2] result;
  array[p] vector[p] L = rep_array(rep_vector(0, p), p);
  real log_det = 0;
  real total = sagm_log_half_cauchy(log_tau);
  int edge = 0;
  for (j in 1 : p) {
    real log_pivot = log(guess[j, j]) + z_pivot[j] / sqrt(2 * dof);
    real pivot = exp(log_pivot);
    real pivot2 = square(pivot);
    log_det += 2 * log_pivot;
    real on_diagonal = dot_product(L[j], L[j]) + pivot2;
    result[(j - 1) * p + j] = on_diagonal;
    total -= rate * on_diagonal;
    for (i in j + 1 : p) {
      edge += 1;
      real earlier = dot_product(L[i], L[j]);
      real spread = pivot * edge_error[edge];
      real prior_sd = exp(log_lambda[edge] + log_tau);
      real both = hypot(prior_sd, spread);
      real root_share = prior_sd / both;
      real score = fma(root_share, fma(pivot2, guess[i, j] / guess[j, j], earlier), spread * z_edge[edge]);
      real entry = root_share * score;
      result[(j - 1) * p + i] = entry;
      result[(i - 1) * p + j] = entry;
      L[i, j] = (entry - earlier) / pivot;
      total += fma(square(score / both), -0.5, log(spread / both)) + sagm_log_half_cauchy(log_lambda[edge]);
    }
  }
  result[p * p + 1] = log_det;
  result[p * p + 2] = total + log_det;
  return result;
}
