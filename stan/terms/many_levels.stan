functions {
  /**
   * The waves of the plots' values, one pattern of tiles after another.
   *
   * @param pattern  Each one's rows, its columns, and its number of tiles
   * @param turns    Each one's square matrices: that down the rows, then that across them
   */
  vector tile_waves(vector values, array[,] int pattern, data vector turns) {
    vector[rows(values)] waves;
    int first = 1, turn = 1;
    for (k in 1 : size(pattern)) {
      int r = pattern[k, 1], c = pattern[k, 2], count = pattern[k, 3];
      matrix[r, r] down = to_matrix(segment(turns, turn, r * r), r, r);
      matrix[c, c] across = to_matrix(segment(turns, turn + r * r, c * c), c, c);
      matrix[r, count * c] half = down * to_matrix(segment(values, first, r * count * c), r, count * c);
      waves[first : first + r * count * c - 1] = to_vector(to_matrix(half, r * count, c) * across);
      first += r * count * c;
      turn += r * r + c * c;
    }
    return waves;
  }
}
data {
  // D is sparse, so it is applied to the plots, and the result is taken to the rows of E.
  int<lower=0> n_plot, n_entry, n_pattern, n_turn, n_mean;
  array[n_theta] matrix[n_plot, n_entry] entry_weight;
  array[n_theta, n_plot * n_entry] int<lower=1> entry_column;
  array[n_pattern, 3] int<lower=1> tile_pattern;
  vector[n_turn] tile_turns;
  array[n_theta, n_row] int<lower=1> row_wave; // one past the waves stands for 0
  array[n_theta] matrix[n_row, n_mean] row_means;
  array[n_theta] matrix[n_mean, n_column] random_means; // what the means take up
}
model {
  // The mean gains D U.
  for (g in 1 : n_theta) {
    for (j in 1 : p) {
      vector[n_column] of_trait = col(U, j);
      vector[n_plot] in_plots = (entry_weight[g] .* to_matrix(of_trait[entry_column[g]], n_plot, n_entry)) * ones_vector(n_entry);
      vector[n_plot + 1] in_waves = append_row(tile_waves(in_plots, tile_pattern, tile_turns), 0);
      E[g, :, j] -= in_waves[row_wave[g]];
    }
    E[g] += row_means[g] * (random_means[g] * U);
  }
}
