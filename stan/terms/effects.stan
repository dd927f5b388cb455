functions {
  /**
   * The effects' distances from the mode. Those from `first` on are whitened together, and the
   * ones after them, which their prior holds in place, are scaled one by one.
   */
  vector whitened(vector z, int first, data matrix whitening, data vector spread) {
    vector[rows(z)] moved = spread .* z;
    if (rows(whitening) > 0) {
      moved[first : first + rows(whitening) - 1] = whitening * segment(z, first, rows(whitening));
    }
    return moved;
  }
}
data {
  // The distinct effects: those with a normal prior of their own, and the posterior's rough shape.
  int<lower=0> n_effect, n_normal, first_joint, n_joint;
  array[n_normal] int<lower=1, upper=n_effect> with_normal;
  vector[n_normal] prior_mean, prior_sd;
  vector[n_effect] centre, spread;
  matrix[n_joint, n_joint] whitening;
}
parameters {
  vector[n_effect] z_effect;
}
transformed parameters {
  vector[n_effect] effect = centre + whitened(z_effect, first_joint, whitening, spread);
}
model {
  // The normal prior on Psi
  effect[with_normal] ~ normal(prior_mean, prior_sd);
}
