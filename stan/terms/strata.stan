functions {
  /** The lower triangle, row by row. */
  row_vector lower_triangle(matrix A) {
    int p = rows(A);
    array[(p * (p + 1)) %/% 2] int places;
    for (i in 1 : p) {
      for (j in 1 : i) {
        places[(i * (i - 1)) %/% 2 + j] = (j - 1) * p + i;
      }
    }
    return to_row_vector(A)[places];
  }

  /** The one error covariance on which the shared parts are added. */
  matrix common_errors(array[] matrix precision) {
    if (size(precision) == 1) {
      return inverse_spd(precision[1]);
    }
    return inverse_spd(tcrossprod(0.5 * (cholesky_decompose(precision[1]) + cholesky_decompose(precision[2]))));
  }

  /** The groups' residuals, each mapped to the common error covariance, with the Jacobian. */
  matrix common_residuals_lp(array[] matrix E, array[] matrix precision, data vector dof) {
    if (size(precision) == 1) {
      return E[1];
    }
    int p = rows(precision[1]);
    matrix[p, p] first = cholesky_decompose(precision[1]);
    matrix[p, p] second = cholesky_decompose(precision[2]);
    matrix[p, p] middle = 0.5 * (first + second);
    target += dof[1] * sum(log(diagonal(first) ./ diagonal(middle)))
              + dof[2] * sum(log(diagonal(second) ./ diagonal(middle)));
    return (E[1] * first + E[2] * second) * mdivide_left_tri_low(middle, identity_matrix(p));
  }

  /**
   * For each column of the parts' Cholesky factors, one above another, where its entries find their
   * free values; then the same for the sds. The two places past the end stand for 0 and 1.
   *
   * After any shapes, each part has p values whose softplus are the sds, then the inverse
   * tanh of the partial correlations below the diagonal, row by row.
   */
  array[,] int free_places(int n_shape, int n_part, int p) {
    int n_lower = (p * (p + 1)) %/% 2;
    array[p + 1, n_part * p] int at;
    for (k in 0 : n_part - 1) {
      for (i in 1 : p) {
        at[p + 1, k * p + i] = n_shape + k * n_lower + i;
        for (j in 1 : p) {
          int partial = n_shape + k * n_lower + p + ((i - 1) * (i - 2)) %/% 2 + j;
          at[j, k * p + i] = j < i ? partial : n_shape + 1 + n_part * n_lower + (j == i);
        }
      }
    }
    return at;
  }

  /**
   * Each part's Sigma, as a row that holds its lower triangle.
   *
   * @param before  Ones above the diagonal
   * @param frame   Where traits are nearly collinear, the free values give S, and Sigma is A S A'.
   *                This is A, or is empty.
   */
  matrix part_covariances(vector free, array[] int sd_at, array[] int partial_at,
                          data matrix before, data matrix frame) {
    int p = rows(before);
    int n = size(sd_at);
    int n_lower = (p * (p + 1)) %/% 2;
    vector[n] sds = log1p_exp(free[sd_at]);
    matrix[n, p] partial = to_matrix(append_row(tanh(free), [0, 1]')[partial_at], n, p);
    matrix[n, p] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, p);
    matrix[n, p] L = rep_matrix(sds, p) .* partial .* exp(-lost * before);
    matrix[n %/% p, n_lower] Sigma;
    for (k in 1 : n %/% p) {
      matrix[p, p] root = block(L, (k - 1) * p + 1, 1, p, p);
      if (rows(frame) > 0) {
        root = frame * root;
      }
      matrix[p, p] whole = tcrossprod(root);
      Sigma[k] = lower_triangle(whole);
    }
    return Sigma;
  }

  /**
   * The prior of part_covariances, with its Jacobian: each sd is half-normal, and each correlation
   * matrix is uniform. Under a frame the prior stays on Sigma, and not on S.
   */
  real parts_log_prior(vector free, matrix Sigma, array[] int sd_at, array[] int partial_at, int p, int framed) {
    int n = size(sd_at);
    array[p] int on_diagonal;
    for (i in 1 : p) {
      on_diagonal[i] = (i * (i + 1)) %/% 2;
    }
    vector[n] sds = log1p_exp(free[sd_at]);
    vector[n] variances = to_vector(Sigma[:, on_diagonal]);
    matrix[n, p] lost = to_matrix(append_row(log(cosh(free)), [0, 0]')[partial_at], n, p);
    real total = sum(free[sd_at] - sds - 0.5 * variances) - sum(lost * (p + 1 - cumulative_sum(ones_vector(p))));
    if (framed) {
      total += p * sum(log(sds) - 0.5 * log(variances));
    }
    return total;
  }

  /**
   * The normal log density of residuals in strata, up to a constant. It takes the last trait's
   * density, and then that of the others given it, in all strata at once.
   *
   * @param E        The residuals' waves. Any rows with the same cross-products within each
   *                 stratum serve as well, so the cost need not grow with the plots.
   * @param stratum  The stratum of each row of E
   * @param C        A row for each stratum: the lower triangle of its covariance, row by row
   * @param dof      Each stratum's number of waves, less the leverage of the means
   */
  real strata_log_density(matrix E, array[] int stratum, matrix C, data vector dof) {
    int p = cols(E);
    array[cols(C)] int first, second;
    for (i in 1 : p) {
      for (j in 1 : i) {
        first[(i * (i - 1)) %/% 2 + j] = i;
        second[(i * (i - 1)) %/% 2 + j] = j;
      }
    }
    matrix[rows(E), p] E_given = E;
    matrix[rows(C), cols(C)] C_given = C;
    real total = 0;
    for (done in 1 : p) {
      int q = p - done;
      int n_rest = (q * (q + 1)) %/% 2;
      vector[rows(C)] variance = col(C_given, n_rest + q + 1);
      vector[rows(C)] precision = inv(variance);
      vector[rows(E)] last = col(E_given, q + 1);
      vector[rows(E)] score = last .* precision[stratum];
      total += dot_product(dof, log(variance)) + dot_product(last, score);
      if (q > 0) {
        matrix[rows(C), q] shared = C_given[:, n_rest + 1 : n_rest + q];
        matrix[rows(C), q] slopes = rep_matrix(precision, q) .* shared;
        E_given[:, 1 : q] -= rep_matrix(score, q) .* shared[stratum];
        C_given[:, 1 : n_rest] -= shared[:, first[1 : n_rest]] .* slopes[:, second[1 : n_rest]];
      }
    }
    return -0.5 * total;
  }
}
data {
  // Errors that rows share, in strata of waves; see strata_log_density. Each row of E is in one.
  int<lower=0> n_part, n_stratum, n_shape, n_free, n_given, n_frame;
  array[n_row] int<lower=1, upper=n_stratum> row_stratum;
  vector<lower=0>[n_stratum] stratum_dof;
  vector<lower=0>[n_stratum] rows_in_mean; // of a place, if this stratum holds places' means
  vector<lower=0>[n_theta] dof;
  // The shared parts and the errors have a sum that the data fix, so they trade off along a line.
  // The parts' free values are therefore linear in z_part, the errors' covariance and the effects.
  vector[n_free] part_intercept;
  matrix[n_free, n_free + n_given] part_whitening;
  matrix[n_frame, n_frame] part_frame;
}
transformed data {
  int n_lower = (p * (p + 1)) %/% 2;
  array[n_part * p] int sd_at = free_places(n_shape, n_part, p)[p + 1];
  array[n_part * p * p] int partial_at = to_array_1d(free_places(n_shape, n_part, p)[1 : p]);
  matrix[p, p] before = rep_matrix(0, p, p);
  for (i in 2 : p) before[1 : i - 1, i] = ones_vector(i - 1);
}
parameters {
  vector[n_free] z_part;
}
transformed parameters {
  matrix[p, p] errors = common_errors(precision);
  row_vector[n_lower] error_covariance = lower_triangle(errors);
  vector[n_free] part_free = part_intercept + part_whitening * append_row(append_row(z_part, error_covariance'), effect);
  matrix[n_part, n_lower] part_covariance = part_covariances(part_free, sd_at, partial_at, before, part_frame);
  matrix[n_stratum, n_lower] C = rep_matrix(error_covariance, n_stratum);
}
model {
  // A wave of E is normal. Its covariance C is inverse(Theta), plus the shared parts in its stratum.
  matrix[n_row, p] waves = common_residuals_lp(E, precision, dof);
  target += strata_log_density(waves, row_stratum, C, stratum_dof);
  target += parts_log_prior(part_free, part_covariance, sd_at, partial_at, p, n_frame);
}
