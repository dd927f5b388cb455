// The tuned program: every prior, restriction and model variant, chosen by the data.
// `sagm export` writes that data. For a program to read and extend, see sagm_plain.stan.
//
// If any node has a smoothing width, det_route is 3 or positive_det is 2, weight the draws by
// exp(log_weight).
functions {
  #include sagm_functions.stan
  #include sagm_soil.stan
  #include sagm_coordinates.stan

  /** A, the effect of one round trip: the product of the first n_step blocks of Psi. */
  matrix round_trip(matrix Psi, int n_step) {
    int p = cols(Psi);
    matrix[p, p] A = block(Psi, 1, 1, p, p);
    if (n_step == 2) {
      matrix[p, p] second = block(Psi, p + 1, 1, p, p);
      A = A * second;
    }
    return A;
  }

  /**
   * A soft wall, which turns the sampler back once spillovers stop fading. log_weight
   * replaces it with the sharp one.
   */
  real stability_barrier(matrix A, int n_step, data real weight_radius) {
    if (sum(square(A)) * square(weight_radius) < 1) {
      return 0;
    }
    real excess = (sagm_log_radius_bound(A, 6) + log(weight_radius)) / n_step;
    return excess > 0 ? -0.5 * square(excess / 0.03) : 0;
  }

  /** det(I - node A) at every node, by the polynomial (route 1) or the recurrence (2). */
  vector spectral_values(matrix A, int route, data matrix powers, data vector x, data vector y,
                         data vector is_complex) {
    int p = cols(A);
    if (route == 2) {
      return sagm_det_values(A, x, y, is_complex);
    }
    vector[p + 1] c = sagm_det_coefficients(A);
    return powers * c;
  }

  /** What the missing cells' scores z add to the n rows of group g's residuals that they touch. */
  matrix gap_change(matrix Psi, vector z, int g, int n, array[,] int gap_place, data vector gap_weight) {
    int p = cols(Psi);
    matrix[n, p] change = rep_matrix(0, n, p);
    for (e in 1 : rows(gap_weight)) {
      if (gap_place[e, 1] == g) {
        int at = gap_place[e, 2];
        int column = gap_place[e, 3];
        real shift = gap_weight[e] * z[gap_place[e, 4]];
        if (column > rows(Psi)) {
          change[at, column - rows(Psi)] += shift;
        } else {
          for (j in 1 : p) {
            change[at, j] -= shift * Psi[column, j];
          }
        }
      }
    }
    return change;
  }

  /**
   * E'E for group g. Its rows are a root of the Gram matrix of the complete plots, then
   * the plots that a missing cell touches.
   */
  matrix residual_scatter(matrix Psi, vector z, int g, data matrix lag, data matrix own,
                          data matrix rest, data matrix basis, array[,] int gap_place,
                          data vector gap_weight) {
    int p = cols(Psi);
    matrix[rows(lag), p] misfit = own - lag * Psi;
    if (rows(z) == 0) {
      return rest + crossprod(misfit);
    }
    matrix[rows(lag), p] change = gap_change(Psi, z, g, rows(lag), gap_place, gap_weight);
    misfit = misfit + change;
    matrix[p, p] S = rest + crossprod(misfit);
    // The design absorbs part of the change.
    matrix[rows(basis), p] absorbed = basis * change;
    matrix[p, p] lost = crossprod(absorbed);
    return S - lost;
  }

  /** Group g's part of the residuals, in the soil's strata. See soil_root. */
  matrix strata_residuals(matrix Psi, vector z, int g, data matrix root, array[,] int gap_place,
                          data vector gap_weight) {
    int p = cols(Psi);
    matrix[rows(Psi) + p, p] B = append_row(-Psi, identity_matrix(p));
    if (rows(z) == 0) {
      return root * B;
    }
    int n_touched = cols(root) - rows(B);
    matrix[n_touched, p] change = gap_change(Psi, z, g, n_touched, gap_place, gap_weight);
    return root * append_row(B, change);
  }

  real dense_log_abs_det(matrix Psi, data array[] matrix W) {
    matrix[cols(Psi) * rows(W[1]), cols(Psi) * rows(W[1])] negated = sagm_spatial_operator(Psi, W);
    for (i in 1 : rows(negated)) {
      negated[i, i] -= 1;
    }
    return log_determinant(negated);
  }
}
data {
  int<lower=1> p;
  int<lower=1> n_psi; // the lag terms, then any terms for neighbours outside the fit
  int<lower=1, upper=2> n_theta;

  // The data, net of intercepts and covariates. See residual_scatter.
  int<lower=1> n_row;
  array[n_theta] real<lower=0> dof;
  array[n_theta] matrix[n_row, n_psi * p] root_lag;
  array[n_theta] matrix[n_row, p] root_own;
  array[n_theta] matrix[p, p] scatter_rest;

  // Missing cells. Each gap is one place that a cell enters: group, row, column, cell.
  int<lower=0> n_missing;
  int<lower=0> n_gap;
  int<lower=1> n_basis;
  array[n_gap, 4] int<lower=1> gap_place;
  vector[n_gap] gap_weight;
  array[n_theta] matrix[n_basis, n_row] design_basis;
  vector[n_missing] missing_centre;
  vector<lower=0>[n_missing] missing_spread;

  // The determinant: 1 polynomial, 2 Hessenberg recurrence, 3 dense. See sagm_node_powers.
  int<lower=1, upper=3> det_route;
  int<lower=0, upper=2> positive_det; // 0 either sign, 1 det R > 0, 2 spillovers fade
  int<lower=1> n_node;
  vector[n_node] node_x;
  vector[n_node] node_y;
  vector<lower=0, upper=1>[n_node] node_is_complex;
  vector[n_node] node_count;
  int<lower=0> n_flip;
  array[n_flip] int<lower=1, upper=n_node> flips;
  int<lower=0> n_dense;
  array[n_psi] matrix[n_dense, n_dense] W;

  // The restriction and the priors. An effect_index of 0 holds that entry at zero.
  int<lower=0> n_effect;
  int<lower=0, upper=n_effect> n_shrunk;
  array[n_psi * p, p] int<lower=0, upper=n_effect> effect_index;
  vector[n_effect] prior_mean;
  vector<lower=0>[n_effect] prior_sd;
  real<lower=0> kappa;
  real<lower=0> b0;
  real<lower=0> b1;
  real<lower=0> theta_rate;

  // Tuning. See sagm_coordinates.stan.
  int<lower=0, upper=n_effect - n_shrunk> n_joint;
  vector[n_effect] centre;
  vector<lower=0>[n_effect] spread;
  array[n_shrunk] vector[n_shrunk] regression;
  matrix[n_joint, n_shrunk + n_joint] whitening;
  vector[n_shrunk] knee;
  array[n_theta] matrix[p, p] theta_guess;
  array[n_theta] vector[(p * (p - 1)) %/% 2] edge_error;

  // The rest is read only if n_dense is 0, so data files that lack it still run. Each size
  // below is an array of one or of no numbers, and its sum is that number or 0.
  array[n_dense == 0] int<lower=0, upper=2> cycle_length; // see round_trip; 0 if det R is 1
  array[n_dense == 0] real<lower=0> weight_radius; // the largest modulus of a node
  array[n_dense == 0] int<lower=0> n_bounded;
  array[sum(n_bounded)] int<lower=1, upper=n_effect> bounded; // see bounded_effect
  array[sum(n_bounded)] real<lower=0> bound;
  // With self-effects for two kinds of neighbour, log det R is a table over their bound.
  array[n_dense == 0] int<lower=0> n_table;
  matrix[sum(n_table), sum(n_table)] det_table;
  array[sum(n_table) > 0 ? 2 : 0] int<lower=1, upper=n_psi> table_terms;
  // A joint fit adds further effects to some entries (row, column, effect). An effect in a pool
  // is stretched from its prior_sd to that pool's scale, whose prior is half-normal.
  array[n_dense == 0] int<lower=0> n_added;
  array[sum(n_added), 3] int<lower=1> added;
  array[n_dense == 0] int<lower=0> n_pool;
  array[sum(n_pool) > 0 ? n_effect : 0] int<lower=0> pool;
  vector<lower=0>[sum(n_pool)] pool_prior_sd;
  // If given, Psi and Theta are written out multiplied by these.
  array[n_dense == 0] int<lower=0, upper=1> n_unit;
  array[sum(n_unit)] matrix[n_psi * p, p] psi_unit;
  array[sum(n_unit) * n_theta] matrix[p, p] theta_unit;

  // The soil; see sagm_soil.stan. It has no parts if there is none. With soil, the data enter
  // through soil_root alone: for each group and stratum, a root of the Gram matrix of the lags,
  // the traits, and an indicator of each plot that a missing cell touches.
  array[n_dense == 0] int<lower=0, upper=4> n_part;
  array[n_dense == 0] int<lower=0> n_stratum;
  array[n_dense == 0] int<lower=0> n_cell;
  array[n_dense == 0] int<lower=0> n_soil_row;
  array[n_dense == 0] int<lower=0> n_soil_column;
  array[sum(n_part) > 0 ? n_theta : 0] matrix[sum(n_soil_row), sum(n_soil_column)] soil_root;
  array[sum(n_soil_row)] int<lower=1> row_stratum;
  vector<lower=0>[sum(n_stratum)] stratum_dof;
  vector<lower=0>[sum(n_part) > 0 ? n_theta : 0] group_dof;
  vector<lower=0>[sum(n_cell)] cell_r;
  vector<lower=0>[sum(n_cell)] cell_c;
  vector<lower=0>[sum(n_cell)] cell_weight;
  matrix[sum(n_stratum), sum(n_cell)] cell_leak; // a stratum's variance for a unit in each cell
  // Each stratum's multiple of any row and column effects, then of the errors, which is 1.
  matrix[sum(n_stratum), sum(n_part) > 0 ? sum(n_part) - 1 : 0] fixed_loading;
  // Tuning: the soil's free values are linear in z_soil, the errors' covariance and the effects.
  // Soil and errors share a variance that the data fix, so they trade off along a straight line.
  array[n_dense == 0] int<lower=0> n_soil;
  vector[sum(n_soil)] soil_intercept;
  matrix[sum(n_soil), sum(n_part) > 0 ? sum(n_soil) + (p * (p + 1)) %/% 2 + n_effect : 0] soil_whitening;
  // Where traits are nearly collinear, the free values give S, and each part's Sigma is A S A'.
  // This is that map between the lower triangles. It is empty if Sigma is S.
  array[n_dense == 0] int<lower=0> n_frame;
  matrix[sum(n_frame), sum(n_frame)] soil_frame;
}
transformed data {
  int n_lower = (p * (p + 1)) %/% 2;
  int parts = sum(n_part);
  int n_step = n_dense == 0 ? sum(cycle_length) : n_psi;
  real radius = sum(weight_radius);
  int n_edge = (p * (p - 1)) %/% 2;
  matrix[2 * n_node, p + 1] powers = sagm_node_powers(node_x, node_y, node_is_complex, p);
  int smoothed = 0;
  for (i in 1 : n_node) {
    if (node_is_complex[i] == 0 && node_y[i] != 0) {
      smoothed = 1;
    }
  }
}
parameters {
  vector[n_effect] z_effect;
  vector[n_shrunk] z_variance;
  vector[n_missing] z_missing;
  array[n_theta] vector[p] z_pivot;
  array[n_theta] vector[n_edge] z_edge;
  array[n_theta] vector[n_edge] log_lambda;
  array[n_theta] real log_tau;
  vector[sum(n_soil)] z_soil;
  vector[sum(n_pool)] z_pool;
}
transformed parameters {
  matrix[n_psi * p, p] Psi; // Psi1 above Psi2
  array[n_theta] matrix[p, p] Theta;
  vector[n_shrunk] log_variance;
  vector[parts > 0 ? 5 : 0] soil_shape;
  matrix[parts, n_lower] soil_covariance; // each part's lower triangle, row by row
  vector[sum(n_pool)] pool_scale;
  vector[sum(n_pool) > 0 ? n_effect : 0] effect_part;
  real log_kernel; // all of the log density but a spectral or dense log det R
  {
    vector[n_effect + n_shrunk + 1] effects = effects_from_scores(
      z_effect, z_variance, centre, spread, regression, whitening, knee, prior_mean, prior_sd,
      kappa, b0, b1);
    for (i in 1 : n_shrunk) {
      log_variance[i] = effects[n_effect + i];
    }
    log_kernel = effects[n_effect + n_shrunk + 1];
    for (b in 1 : sum(n_bounded)) {
      int e = bounded[b];
      if (abs(effects[e]) > 0.8 * bound[b]) {
        real variance = e <= n_shrunk ? exp(effects[n_effect + e]) : square(prior_sd[e]);
        vector[2] inside = bounded_effect(effects[e], bound[b], prior_mean[e], variance);
        effects[e] = inside[1];
        log_kernel += inside[2];
      }
    }
    if (sum(n_pool) > 0) {
      for (k in 1 : sum(n_pool)) {
        real relative = log1p_exp(z_pool[k]);
        pool_scale[k] = pool_prior_sd[k] * relative;
        log_kernel += z_pool[k] - relative - 0.5 * square(relative);
      }
      for (e in 1 : n_effect) {
        if (pool[e] > 0) {
          effects[e] = effects[e] * pool_scale[pool[e]] / prior_sd[e];
        }
        effect_part[e] = effects[e];
      }
    }
    for (j in 1 : p) {
      for (i in 1 : n_psi * p) {
        if (effect_index[i, j] > 0) {
          Psi[i, j] = effects[effect_index[i, j]];
        } else {
          Psi[i, j] = 0;
        }
      }
    }
    for (a in 1 : sum(n_added)) {
      Psi[added[a, 1], added[a, 2]] += effects[added[a, 3]];
    }
    if (sum(n_table) > 0) {
      for (j in 1 : p) {
        log_kernel += sagm_chebyshev_2d(Psi[(table_terms[1] - 1) * p + j, j] / bound[1],
                                        Psi[(table_terms[2] - 1) * p + j, j] / bound[1], det_table);
      }
    }
    for (g in 1 : n_theta) {
      vector[p * p + 2] precision = precision_from_scores(
        z_pivot[g], z_edge[g], log_lambda[g], log_tau[g], theta_guess[g], edge_error[g], dof[g],
        theta_rate);
      for (j in 1 : p) {
        for (i in 1 : p) {
          Theta[g, i, j] = precision[(j - 1) * p + i];
        }
      }
      log_kernel += precision[p * p + 2];
      if (parts == 0) {
        matrix[p, p] S = residual_scatter(Psi, z_missing, g, root_lag[g], root_own[g],
                                          scatter_rest[g], design_basis[g], gap_place, gap_weight);
        log_kernel += sagm_residual_log_density(S, Theta[g], precision[p * p + 1], dof[g]);
      }
    }
    if (parts > 0) {
      matrix[p, p] common = Theta[1];
      matrix[sum(n_soil_row), p] E = strata_residuals(Psi, z_missing, 1, soil_root[1], gap_place, gap_weight);
      if (n_theta == 2) {
        // Each group's residuals are mapped to one error covariance, and the soil is added there.
        matrix[p, p] first = cholesky_decompose(Theta[1]);
        matrix[p, p] second = cholesky_decompose(Theta[n_theta]);
        matrix[p, p] middle = 0.5 * (first + second);
        matrix[p, p] back = mdivide_left_tri_low(middle, identity_matrix(p));
        common = tcrossprod(middle);
        E = E * (first * back)
            + strata_residuals(Psi, z_missing, 2, soil_root[n_theta], gap_place, gap_weight) * (second * back);
        log_kernel += group_dof[1] * sum(log(diagonal(first) ./ diagonal(middle)))
                      + group_dof[n_theta] * sum(log(diagonal(second) ./ diagonal(middle)));
      }
      matrix[p, p] errors = inverse_spd(common);
      vector[n_lower] error_entries;
      matrix[parts + 1, n_lower] sources;
      for (i in 1 : p) {
        for (j in 1 : i) {
          error_entries[(i * (i - 1)) %/% 2 + j] = errors[i, j];
          sources[parts + 1, (i * (i - 1)) %/% 2 + j] = errors[i, j];
        }
      }
      vector[sum(n_soil)] free = soil_intercept
        + soil_whitening * append_row(append_row(z_soil, error_entries), head(effects, n_effect));
      soil_shape = inv_logit(head(free, 5));
      log_kernel += sum(log_inv_logit(head(free, 5)) + log_inv_logit(-head(free, 5)));
      for (k in 1 : parts) {
        vector[n_lower + 1] part = sagm_soil_covariance(segment(free, 6 + (k - 1) * n_lower, n_lower), p);
        vector[n_lower] entries = head(part, n_lower);
        log_kernel += part[n_lower + 1];
        if (sum(n_frame) > 0) {
          entries = soil_frame * head(part, n_lower);
          // The prior moves from S to Sigma. Its density depends on the diagonal alone.
          for (i in 1 : p) {
            int at = (i * (i + 1)) %/% 2;
            log_kernel += 0.5 * (p * log(part[at] / entries[at]) + part[at] - entries[at]);
          }
        }
        for (i in 1 : n_lower) {
          sources[k, i] = entries[i];
          soil_covariance[k, i] = entries[i];
        }
      }
      matrix[sum(n_stratum), 2] fields = cell_leak * sagm_soil_spectra(soil_shape, cell_r, cell_c, cell_weight);
      log_kernel += sagm_strata_log_density(E, row_stratum, append_col(fields, fixed_loading) * sources, stratum_dof);
    }
    if (sum(n_unit) == 1) {
      Psi = Psi .* psi_unit[1];
      for (g in 1 : n_theta) {
        Theta[g] = Theta[g] .* theta_unit[g];
      }
    }
  }
}
model {
  target += log_kernel;
  if (det_route == 3) {
    target += dense_log_abs_det(Psi, W);
  } else if (n_step > 0) {
    matrix[n_psi * p, p] fitted = Psi;
    if (sum(n_unit) == 1) {
      fitted = Psi ./ psi_unit[1];
    }
    matrix[p, p] A = round_trip(fitted, n_step);
    vector[2 * n_node] values = spectral_values(A, det_route, powers, node_x, node_y, node_is_complex);
    target += sagm_log_abs_det(values, node_count);
    if (positive_det == 2) {
      target += stability_barrier(A, n_step, radius);
    }
    if (positive_det > 0 && !smoothed) {
      if (sagm_det_sign(values, flips) < 0) {
        target += negative_infinity();
      }
    }
  }
}
generated quantities {
  real log_weight = 0;
  vector[n_missing] X_missing;
  for (i in 1 : n_missing) {
    X_missing[i] = missing_centre[i] + missing_spread[i] * z_missing[i];
  }
  if (smoothed || det_route == 3 || positive_det == 2) {
    matrix[n_psi * p, p] fitted = Psi;
    if (sum(n_unit) == 1) {
      fitted = Psi ./ psi_unit[1];
    }
    matrix[p, p] A = round_trip(fitted, n_step);
    if (positive_det == 2) {
      log_weight = -stability_barrier(A, n_step, radius);
      if (sagm_log_radius_bound(A, 24) + log(radius) >= 0) {
        log_weight = negative_infinity();
      }
    } else {
      vector[2 * n_node] values;
      if (det_route == 3) {
        // One node, at 1, gives det R itself.
        matrix[n_dense * p, n_dense * p] spatial = sagm_spatial_operator(Psi, W);
        values = sagm_det_values(spatial, node_x, node_y, node_is_complex);
      } else {
        values = spectral_values(A, det_route, powers, node_x, node_y, node_is_complex);
      }
      log_weight = sagm_smoothing_log_weight(values, node_count, node_is_complex);
      if (positive_det == 1 && sagm_det_sign(values, flips) < 0) {
        log_weight = negative_infinity();
      }
    }
  }
}
