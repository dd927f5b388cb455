data {
  // The soil. Where rows share a place, its parts come twice: each row's own, and the place's.
  int<lower=0> n_cell, n_line, n_soil_part, is_layered, n_soil_stratum;
  vector<lower=0>[n_cell] cell_r, cell_c, cell_weight;
  matrix[n_soil_stratum, n_cell] cell_leak; // a stratum's variance for a unit in each cell of waves
  matrix[n_soil_stratum, n_line] line_loading; // its multiples of any row and column effects
}
transformed parameters {
  vector[5] soil_shape = inv_logit(head(part_free, 5));
  {
    matrix[n_stratum, 2 + n_line] loading = append_col(cell_leak * sagm_soil_spectra(soil_shape, cell_r, cell_c, cell_weight), line_loading);
    if (is_layered) {
      C += append_col(loading, rep_matrix(rows_in_mean, 2 + n_line) .* loading) * part_covariance[1 : n_soil_part];
    } else {
      C += loading * part_covariance;
    }
  }
}
model {
  head(part_free, 5) ~ logistic(0, 1); // so each of the soil's shapes is uniform
}
