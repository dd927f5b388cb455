functions {
  /**
   * The waves of the plots' values, one pattern of tiles after another.
   *
   * @param pattern     Each one's number of tiles, its rows and its columns
   * @param transforms  Each one's square matrices: that down the rows, then that across them
   */
  matrix tile_waves(matrix values, array[,] int pattern, data vector transforms) {
    int p = cols(values), first = 1, at = 1;
    matrix[rows(values), p] waves;
    for (k in 1 : size(pattern)) {
      int count = pattern[k, 1], r = pattern[k, 2], c = pattern[k, 3];
      int last = first + r * count * c - 1;
      matrix[r, r] down = to_matrix(segment(transforms, at, r * r), r, r);
      matrix[r * count, c * p] half = to_matrix(down * to_matrix(values[first : last], r, count * c * p), r * count, c * p);
      if (c > 1) {
        matrix[c, c] across = to_matrix(segment(transforms, at + r * r, c * c), c, c);
        for (j in 1 : p) waves[first : last, j] = to_vector(half[:, (j - 1) * c + 1 : j * c] * across);
      } else {
        waves[first : last] = half;
      }
      first = last + 1;
      at += r * r + c * c;
    }
    return waves;
  }
}
data {
  // D is sparse, so it is applied to the plots, and the result is taken to the rows of E.
  int<lower=0> n_plot, n_entry, n_pattern, n_transform, n_mean;
  array[n_theta] matrix[n_plot, n_entry] entry_weight;
  array[n_theta, n_plot * n_entry] int<lower=1> entry_column;
  array[n_pattern, 3] int<lower=1> tile_pattern;
  vector[n_transform] tile_transforms;
  array[n_theta, n_row] int<lower=1> row_wave; // one past the waves stands for 0
  array[n_theta] matrix[n_row, n_mean] row_means;
  array[n_theta] matrix[n_mean, n_all_column] random_means; // what the means take up
}
model {
  // The mean gains D U.
  for (g in 1 : n_theta) {
    matrix[n_plot, p] in_plots;
    for (j in 1 : p) {
      vector[n_all_column] of_trait = col(U, j);
      in_plots[:, j] = (entry_weight[g] .* to_matrix(of_trait[entry_column[g]], n_plot, n_entry)) * ones_vector(n_entry);
    }
    matrix[n_plot + 1, p] in_waves = append_row(tile_waves(in_plots, tile_pattern, tile_transforms), rep_row_vector(0, p));
    E[g] -= in_waves[row_wave[g]];
    E[g] += row_means[g] * (random_means[g] * U);
  }
}
