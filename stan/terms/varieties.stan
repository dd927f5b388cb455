functions {
  /** The Cholesky factor of one crop's covariance, from the softplus sds and the tanh partials. */
  matrix variety_root(vector free, array[] int partial_at, data vector prior_sd, data matrix before) {
    int n = rows(before);
    matrix[n, n] partial = to_matrix(append_row(tanh(free), [0, 1]')[partial_at], n, n);
    matrix[n, n] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, n);
    return rep_matrix(prior_sd .* log1p_exp(head(free, n)), n) .* partial .* exp(-lost * before);
  }

  /** Half-normal sds and a uniform correlation matrix, with the Jacobian of variety_root. */
  real variety_root_lpdf(vector free, array[] int partial_at, int n) {
    vector[n] sds = log1p_exp(head(free, n));
    matrix[n, n] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, n);
    return sum(head(free, n) - sds - 0.5 * square(sds)) - sum(lost * (n + 1 - cumulative_sum(ones_vector(n))));
  }

  /**
   * A crop's effects are scores * L', with standard normal scores. This builds the scores column by
   * column from z, their standard scores given a rough likelihood N(guess, error) of each effect.
   * That removes the funnel whether the plots say much of a variety or little. The intercepts
   * take up the scores' mean, so that is left on the prior's scale.
   */
  matrix variety_scores(matrix z, matrix L, data matrix guess, data matrix error) {
    matrix[rows(z), cols(z)] scores = rep_matrix(0, rows(z), cols(z));
    for (j in 1 : cols(z)) {
      vector[rows(z)] total = inv_sqrt(square(col(error, j)) + square(L[j, j]));
      vector[rows(z)] left = col(guess, j) - scores * L[j]';
      real middle = mean(col(z, j));
      vector[rows(z)] score = total .* (L[j, j] * total .* left + col(error, j) .* (col(z, j) - middle));
      scores[:, j] = score + (middle - mean(score));
    }
    return scores;
  }

  /** The scores' normal density, with the Jacobian of variety_scores up to a constant. */
  real variety_scores_lpdf(matrix scores, matrix L, data matrix error) {
    matrix[rows(scores), cols(scores)] total = square(error) + rep_matrix(square(diagonal(L))', rows(scores));
    real of_means = sum(log(ones_row_vector(rows(scores)) * (sqrt(total) ./ error)));
    return of_means - 0.5 * (dot_self(to_vector(scores)) + sum(log(total)));
  }
}
data {
  // A variety has an effect on each trait of its own plot, and of each kind of neighbour.
  int<lower=1> n_variety, n_crop, n_each, n_column, n_root;
  array[n_crop] int<lower=1> first_variety, last_variety;
  array[n_each * n_each] int<lower=1> root_at;
  vector[n_each] variety_prior_sd;
  matrix[n_each, n_each] variety_before;
  matrix[n_variety, n_each] variety_guess, variety_error;
}
parameters {
  array[n_crop] vector[n_root] z_root;
  vector[n_variety * n_each] z_variety;
}
transformed parameters {
  matrix[n_variety, n_each] variety_effect;
  real variety_log_prior = 0;
  for (c in 1 : n_crop) {
    matrix[n_each, n_each] L = variety_root(z_root[c], root_at, variety_prior_sd, variety_before);
    int first = first_variety[c], last = last_variety[c];
    matrix[last - first + 1, n_each] z = to_matrix(z_variety, n_variety, n_each)[first : last];
    matrix[last - first + 1, n_each] scores = variety_scores(z, L, variety_guess[first : last], variety_error[first : last]);
    variety_effect[first : last] = scores * L';
    variety_log_prior += variety_root_lpdf(z_root[c] | root_at, n_each) + variety_scores_lpdf(scores | L, variety_error[first : last]);
  }
}
model {
  // U holds each variety's d and c. They are jointly normal, with a covariance for each crop.
  matrix[n_column, p] U = to_matrix(variety_effect, n_column, p);
  target += variety_log_prior;
}
