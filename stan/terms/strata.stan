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
   * Each part's Sigma = B D^2 B', as a row that holds its lower triangle.
   *
   * @param sds       A column for each part: the diagonal of D
   * @param slopes    A column for each part: the free entries of B, whose diagonal is 1
   * @param slope_at  For each entry of B, column by column: its place in [0, 1, slopes]
   */
  matrix part_covariances(matrix sds, matrix slopes, array[] int slope_at) {
    int p = rows(sds);
    matrix[cols(sds), p + rows(slopes)] Sigma;
    for (k in 1 : cols(sds)) {
      vector[2 + rows(slopes)] entries = append_row([0, 1]', col(slopes, k));
      matrix[p, p] root = diag_post_multiply(to_matrix(entries[slope_at], p, p), col(sds, k));
      matrix[p, p] whole = tcrossprod(root);
      Sigma[k] = lower_triangle(whole);
    }
    return Sigma;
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
  int<lower=0> n_part, n_stratum, n_shape, n_free, n_given, n_slope;
  array[n_row] int<lower=1, upper=n_stratum> row_stratum;
  vector<lower=0>[n_stratum] stratum_dof;
  vector<lower=0>[n_stratum] rows_in_mean; // of a place, if this stratum holds places' means
  vector<lower=0>[n_theta] dof;
  // The shared parts and the errors have a sum that the data fix, so they trade off along a line.
  // The parts' free values are therefore linear in z_part, the errors' covariance and the effects.
  vector[n_free] part_intercept;
  matrix[n_free, n_free + n_given] part_whitening;
  array[p * p] int<lower=1> slope_at; // see part_covariances
  array[n_slope] int<lower=1, upper=p> slope_on; // the earlier trait of each pair
  vector<lower=0>[n_slope] slope_sd, slope_knee;
  vector[n_slope] slope_centre;
  real<lower=0> part_sd_rate;
}
transformed data {
  int n_lower = (p * (p + 1)) %/% 2;
}
parameters {
  vector[n_free] z_part;
}
transformed parameters {
  matrix[p, p] errors = common_errors(precision);
  row_vector[n_lower] error_covariance = lower_triangle(errors);
  vector[n_free] part_free = part_intercept + part_whitening * append_row(append_row(z_part, error_covariance'), effect);
  matrix[n_lower, n_part] by_part = to_matrix(tail(part_free, n_lower * n_part), n_lower, n_part);
  matrix[p, n_part] part_sd = log1p_exp(by_part[1 : p]);
  // The larger an sd, the better the data fix the slopes on it. This unit removes that funnel.
  matrix[n_slope, n_part] slope_unit = sqrt(square(part_sd[slope_on]) + rep_matrix(square(slope_knee), n_part));
  matrix[n_slope, n_part] part_slope = rep_matrix(slope_centre, n_part) + by_part[p + 1 : n_lower] ./ slope_unit;
  matrix[n_part, n_lower] part_covariance = part_covariances(part_sd, part_slope, slope_at);
  matrix[n_stratum, n_lower] C = rep_matrix(error_covariance, n_stratum);
}
model {
  // A wave of E is normal. Its covariance C is inverse(Theta), plus the shared parts in its stratum.
  matrix[n_row, p] waves = common_residuals_lp(E, precision, dof);
  target += strata_log_density(waves, row_stratum, C, stratum_dof);
  // In each part, a trait has normal slopes on the earlier traits, and an exponential sd of its own.
  target += -0.5 * dot_self(to_vector(part_slope ./ rep_matrix(slope_sd, n_part))) - part_sd_rate * sum(part_sd);
  target += sum(by_part[1 : p] - part_sd) - sum(log(slope_unit)); // their Jacobians
}
