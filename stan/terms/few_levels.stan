data {
  array[n_theta] matrix[n_row, n_column] random_design; // D, in the rows of E
}
model {
  // The mean gains D U.
  for (g in 1 : n_theta) E[g] -= random_design[g] * U;
}
