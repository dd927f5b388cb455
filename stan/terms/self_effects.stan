functions {
  /** How far each x is beyond 0.8 bound, in units of the room that is left. */
  vector excess(vector x, data real bound) {
    return (x - fmin(fmax(x, -0.8 * bound), 0.8 * bound)) / (0.2 * bound);
  }

  /**
   * log det R where every Psi_k is triangular in one order, so that only the diagonals count.
   *
   * A trait whose self-effects in the blocks `step` multiply to a gives the sum of
   * count log |1 - node a| over the nodes, which are the eigenvalues x + i y of the weights. With
   * self-effects for two kinds of neighbour there is no such sum, and a table stands in.
   */
  real ordered_log_det(matrix Psi, array[] int step, data vector x, data vector y,
                       data vector count, data matrix table, data real bound) {
    int p = cols(Psi);
    real total = 0;
    for (j in 1 : p) {
      real first = Psi[(step[1] - 1) * p + j, j];
      real second = size(step) == 2 ? Psi[(step[size(step)] - 1) * p + j, j] : 1;
      if (rows(table) > 0) {
        total += sagm_chebyshev_2d(first / bound, second / bound, table);
      } else {
        real a = first * second;
        total += 0.5 * dot_product(count, log1p(a * (a * (square(x) + square(y)) - 2 * x)));
      }
    }
    return total;
  }
}
data {
  // The eigenvalues of the weights. Spillovers fade while each self-effect is within the bound.
  int<lower=0> n_step, n_node, n_table, n_bounded;
  array[n_step] int<lower=1, upper=n_psi> step_block;
  vector[n_node] node_x, node_y, node_count;
  matrix[n_table, n_table] det_table;
  array[n_bounded] int<lower=1> bounded;
  real<lower=0> bound;
}
transformed parameters {
  vector[n_bounded] unbounded = effect[bounded];
  vector[n_bounded] beyond = excess(unbounded, bound);
  effect[bounded] = unbounded + 0.2 * bound * (tanh(beyond) - beyond);
}
model {
  // log det R, with R = I - Psi1' (x) W1 - Psi2' (x) W2
  target += ordered_log_det(Psi, step_block, node_x, node_y, node_count, det_table, bound);
  target += -2 * sum(log(cosh(beyond))); // the Jacobian of the bound
}
