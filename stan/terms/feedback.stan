functions {
  /** A, the effect of one round trip: the product of the first n_step blocks of Psi. */
  matrix round_trip(matrix Psi, int n_step) {
    int p = cols(Psi);
    if (n_step == 1) {
      return block(Psi, 1, 1, p, p);
    }
    return block(Psi, 1, 1, p, p) * block(Psi, p + 1, 1, p, p);
  }

  /** det(I - node A) at every node: by the polynomial, or by the slower and stabler recurrence. */
  vector node_values(matrix A, int by_recurrence, data matrix nodes, data matrix powers) {
    if (by_recurrence) {
      return sagm_det_values(A, col(nodes, 1), col(nodes, 2), col(nodes, 3));
    }
    return powers * sagm_det_coefficients(A);
  }

  /** A soft wall, which turns the sampler back once spillovers stop fading. */
  real stability_barrier(matrix A, int n_step, data real radius) {
    if (sum(square(A)) * square(radius) < 1) {
      return 0;
    }
    real excess = (sagm_log_radius_bound(A, 6) + log(radius)) / n_step;
    return excess > 0 ? -0.5 * square(excess / 0.03) : 0;
  }

  /**
   * log |det R| as it is sampled: smoothed where a node has a width, and with a wall around the
   * support. That is 0 for either sign of det R, 1 for det R > 0, and 2 for spillovers that fade.
   */
  real sampled_log_det(matrix Psi, int n_step, int by_recurrence, data matrix nodes, data matrix powers,
                       array[] int flips, int support, int smoothed, data real radius) {
    matrix[cols(Psi), cols(Psi)] A = round_trip(Psi, n_step);
    vector[2 * rows(nodes)] values = node_values(A, by_recurrence, nodes, powers);
    int m = rows(nodes);
    real total = dot_product(col(nodes, 4), log(hypot(head(values, m), tail(values, m))));
    if (support == 2) {
      total += stability_barrier(A, n_step, radius);
    }
    if (support > 0 && !smoothed) {
      if (sagm_det_sign(values, flips) < 0) {
        total += negative_infinity();
      }
    }
    return total;
  }

  /** The log of the weight that turns sampled_log_det into the exact one, with sharp walls. */
  real exact_log_weight(matrix Psi, int n_step, int by_recurrence, data matrix nodes, data matrix powers,
                        array[] int flips, int support, int smoothed, data real radius) {
    matrix[cols(Psi), cols(Psi)] A = round_trip(Psi, n_step);
    real total = 0;
    if (support == 2) {
      total = -stability_barrier(A, n_step, radius);
      if (sagm_log_radius_bound(A, 24) + log(radius) >= 0) {
        total = negative_infinity();
      }
    } else if (smoothed) {
      vector[2 * rows(nodes)] values = node_values(A, by_recurrence, nodes, powers);
      total = sagm_smoothing_log_weight(values, col(nodes, 4), col(nodes, 3));
      if (support == 1 && sagm_det_sign(values, flips) < 0) {
        total = negative_infinity();
      }
    }
    return total;
  }
}
data {
  // The eigenvalues of W1 W2, as in sagm_node_powers, and the support, as in sampled_log_det.
  int<lower=0> n_step, n_node, n_flip, by_recurrence, support, smoothed;
  matrix[n_node, 4] nodes; // x, y, is_complex, count
  array[n_flip] int<lower=1, upper=n_node> flips;
  real<lower=0> radius;
}
transformed data {
  matrix[2 * n_node, p + 1] powers = sagm_node_powers(col(nodes, 1), col(nodes, 2), col(nodes, 3), p);
}
model {
  // log |det R| is the sum of log |det(I - node Psi1 Psi2)|, with R = I - Psi1' (x) W1 - Psi2' (x) W2.
  target += sampled_log_det(Psi, n_step, by_recurrence, nodes, powers, flips, support, smoothed, radius);
}
generated quantities {
  log_weight = exact_log_weight(Psi ./ psi_unit, n_step, by_recurrence, nodes, powers, flips, support, smoothed, radius);
}
