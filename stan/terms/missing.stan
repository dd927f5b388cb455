functions {
  /**
   * What the missing cells' scores z add to group g's rows of E.
   *
   * A gap is one place that a cell enters: its group, its plot among those touched, its column of
   * [W1 X, W2 X, X], and the cell. With a `basis` of the means, the touched plots are the last rows
   * of E, and the means absorb part of their change. Without one, `reach` maps them to the rows.
   */
  matrix missing_change(matrix Psi, vector z, int g, array[,] int gap, data vector weight,
                        data matrix reach, data matrix basis) {
    int p = cols(Psi);
    matrix[cols(basis), rows(Psi) + p] cells = rep_matrix(0, cols(basis), rows(Psi) + p);
    for (e in 1 : rows(weight)) {
      if (gap[e, 1] == g) {
        cells[gap[e, 2], gap[e, 3]] += weight[e] * z[gap[e, 4]];
      }
    }
    matrix[cols(basis), p] change = cells * append_row(-Psi, identity_matrix(p));
    if (rows(basis) == 0) {
      return reach * change;
    }
    return append_row(rep_matrix(0, rows(reach) - rows(change), p), change) - reach * (basis * change);
  }
}
data {
  // Missing cells, and the places that they enter. See missing_change.
  int<lower=0> n_missing, n_gap, n_touched, n_basis, n_reach;
  array[n_gap, 4] int<lower=1> gap;
  vector[n_gap] gap_weight;
  array[n_theta] matrix[n_row, n_reach] gap_reach;
  array[n_theta] matrix[n_basis, n_touched] gap_basis;
  vector[n_missing] missing_centre, missing_spread;
}
parameters {
  vector[n_missing] z_missing;
}
model {
  for (g in 1 : n_theta) E[g] += missing_change(Psi, z_missing, g, gap, gap_weight, gap_reach[g], gap_basis[g]);
}
generated quantities {
  vector[n_missing] X_missing = missing_centre + missing_spread .* z_missing;
}
