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
  int<lower=1> n_random, n_column, n_all_level, n_all_seen, n_all_root, n_score, most_each, most_turned;
  array[n_random] int<lower=1> n_level, n_seen, n_each, n_root, n_own_column;
  array[n_random] int<lower=1> first_level, first_seen, first_root, first_score, first_column;
  array[n_random, most_each * most_each] int<lower=1> root_at;
  array[n_random] vector[most_each] level_prior_sd;
  matrix[most_each, most_each] level_before;
  // The levels are sampled in rotated coordinates, in which their rough likelihoods are independent.
  // Only n_seen coordinates are sampled. The means take up the others whole, so those are
  // independent of the data, and are 0 in U. An effect that is not rotated is reflected along the
  // first column of level_turns.
  array[n_random] int<lower=0, upper=1> is_rotated;
  matrix[n_all_seen, most_each] level_guess, level_error;
  matrix[n_all_level, most_turned] level_turns;
  // The effects are built in effect_order. Each is guessed given the first n_before rows of U in
  // column_order, which are built by then.
  array[n_random] int<lower=1> effect_order;
  array[n_column] int<lower=1> column_order;
  array[n_random] int<lower=0> n_before;
  int<lower=1> most_before;
  matrix[n_all_seen, most_before] on_before;
}
parameters {
  vector[n_all_root] z_root;
  vector[n_score] z_level;
}
transformed parameters {
  matrix[n_column, p] U;
  real random_log_prior = 0;
  for (at in 1 : n_random) {
    int k = effect_order[at];
    int n = n_seen[k], m = n_each[k], first = first_seen[k], last = first_seen[k] + n_seen[k] - 1;
    vector[n_root[k]] free = segment(z_root, first_root[k], n_root[k]);
    matrix[m, m] L = level_root(free, root_at[k, 1 : m * m], level_prior_sd[k, 1 : m], level_before[1 : m, 1 : m]);
    matrix[n, m] z = to_matrix(segment(z_level, first_score[k], n * m), n, m);
    matrix[n, m] guess = level_guess[first : last, 1 : m];
    if (n_before[k] > 0) {
      guess -= on_before[first : last, 1 : n_before[k]] * U[column_order[1 : n_before[k]]];
    }
    matrix[n, m] scores = level_scores(z, L, guess, level_error[first : last, 1 : m]);
    matrix[n_level[k], m] effects;
    if (is_rotated[k]) {
      effects = block(level_turns, first_level[k], 1, n_level[k], n) * (scores * L');
    } else {
      effects = scores * L';
      effects -= 2 * block(level_turns, first_level[k], 1, n, 1) * (block(level_turns, first_level[k], 1, n, 1)' * effects);
    }
    U[first_column[k] : first_column[k] + n_own_column[k] - 1] = to_matrix(effects, n_own_column[k], p);
    random_log_prior += level_root_lpdf(free | root_at[k, 1 : m * m], m) + level_scores_lpdf(scores | L, level_error[first : last, 1 : m]);
  }
}
model {
  // U holds the random effects. Each level's are jointly normal, with a covariance for each effect.
  target += random_log_prior;
}
