data {
  array[n_theta] matrix[n_row, n_column] variety_design; // [V, A V], in the rows of E
}
model {
  // The mean gains V d + A V c.
  for (g in 1 : n_theta) E[g] -= variety_design[g] * U;
}
