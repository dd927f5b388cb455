functions {
  /** The Cholesky factor of a level's covariance, from the softplus sds and the tanh partials. */
  matrix level_root(vector free, array[] int partial_at, data vector prior_sd, data matrix before) {
    int n = rows(before);
    matrix[n, n] partial = to_matrix(append_row(tanh(free), [0, 1]')[partial_at], n, n);
    matrix[n, n] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, n);
    return rep_matrix(prior_sd .* log1p_exp(head(free, n)), n) .* partial .* exp(-lost * before);
  }

  /** Half-normal sds and a uniform correlation matrix, with the Jacobian of level_root. */
  real level_root_lpdf(vector free, array[] int partial_at, int n) {
    vector[n] sds = log1p_exp(head(free, n));
    matrix[n, n] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, n);
    return sum(head(free, n) - sds - 0.5 * square(sds)) - sum(lost * (n + 1 - cumulative_sum(ones_vector(n))));
  }

  /**
   * The effects are scores * L', with standard normal scores. This builds the scores column by
   * column from z, their standard scores given a rough likelihood N(guess, error) of each effect.
   * That removes the funnel, whether the plots say much of a level or little.
   */
  matrix level_scores(matrix z, matrix L, matrix guess, data matrix error) {
    matrix[rows(z), cols(z)] scores = rep_matrix(0, rows(z), cols(z));
    for (j in 1 : cols(z)) {
      vector[rows(z)] total = inv_sqrt(square(col(error, j)) + square(L[j, j]));
      vector[rows(z)] left = col(guess, j) - scores * L[j]';
      scores[:, j] = total .* (L[j, j] * total .* left + col(error, j) .* col(z, j));
    }
    return scores;
  }

  /** The scores' normal density, with the Jacobian of level_scores up to a constant. */
  real level_scores_lpdf(matrix scores, matrix L, data matrix error) {
    matrix[rows(scores), cols(scores)] total = square(error) + rep_matrix(square(diagonal(L))', rows(scores));
    return -0.5 * (dot_self(to_vector(scores)) + sum(log(total)));
  }
}
data {
  // Random effects, such as those of varieties and main plots. A level of one has n_each values:
  // one for each trait of its own plots, and for a variety, of each kind of neighbour.
  int<lower=1> n_random, n_all_level, n_all_root, n_all_score, n_all_column, most_each, n_reflected;
  array[n_random] int<lower=1> n_each, n_level, n_root, n_score, n_column;
  array[n_random] int<lower=1> first_level, first_root, first_score, first_column;
  array[n_random, most_each * most_each] int<lower=0> root_at;
  array[n_random] vector[most_each] level_prior_sd;
  matrix[most_each, most_each] level_before;
  // The levels are sampled after a reflection I - 2 V V', which leaves their prior as it is. It gives
  // the contrasts that the means take up, of which the data say nothing, coordinates of their own.
  matrix[n_all_level, n_reflected] level_reflection;
  matrix[n_all_level, most_each] level_guess, level_error;
  // Effects that overlap would trade off, so each is guessed given the first n_before rows of U.
  array[n_random] int<lower=0> n_before;
  int<lower=1> most_before;
  matrix[n_all_level, most_before] on_before;
}
parameters {
  vector[n_all_root] z_root;
  vector[n_all_score] z_level;
}
transformed parameters {
  matrix[n_all_column, p] U;
  real random_log_prior = 0;
  for (k in 1 : n_random) {
    int n = n_level[k], m = n_each[k], first = first_level[k], last = first_level[k] + n_level[k] - 1;
    vector[n_root[k]] free = segment(z_root, first_root[k], n_root[k]);
    matrix[m, m] L = level_root(free, root_at[k, 1 : m * m], level_prior_sd[k, 1 : m], level_before[1 : m, 1 : m]);
    matrix[n, m] z = to_matrix(segment(z_level, first_score[k], n_score[k]), n, m);
    matrix[n, m] guess = level_guess[first : last, 1 : m];
    if (n_before[k] > 0) guess -= on_before[first : last, 1 : n_before[k]] * U[1 : n_before[k]];
    matrix[n, m] scores = level_scores(z, L, guess, level_error[first : last, 1 : m]);
    matrix[n, m] reflected = scores * L';
    matrix[n, m] effects = reflected - level_reflection[first : last] * (2 * (level_reflection[first : last]' * reflected));
    U[first_column[k] : first_column[k] + n_column[k] - 1] = to_matrix(effects, n_column[k], p);
    random_log_prior += level_root_lpdf(free | root_at[k, 1 : m * m], m) + level_scores_lpdf(scores | L, level_error[first : last, 1 : m]);
  }
}
model {
  // U holds the random effects. Each level's are jointly normal, with a covariance for each effect.
  target += random_log_prior;
}
