// The benchmark's baseline: the model as one would first write it, with the dense determinant.
data {
  int n;
  int p;
  matrix[n, p] X;
  array[2] matrix[n, n] W;
  array[2] matrix[p, p] prior_mean;
  array[2] matrix[p, p] prior_sd;
}
parameters {
  array[2] matrix[p, p] Psi;
  cov_matrix[p] Theta;
  vector<lower=0>[(p * (p - 1)) %/% 2] lambda;
  real<lower=0> tau;
}
model {
  matrix[n * p, n * p] R = identity_matrix(n * p);
  matrix[n, p] E = X;
  int edge = 0;
  for (k in 1 : 2) {
    for (i in 1 : p) {
      for (j in 1 : p) {
        R[(j - 1) * n + 1 : j * n, (i - 1) * n + 1 : i * n] -= Psi[k, i, j] * W[k];
      }
    }
    E -= W[k] * X * Psi[k];
    to_vector(Psi[k]) ~ normal(to_vector(prior_mean[k]), to_vector(prior_sd[k]));
  }
  target += log_determinant(R) + 0.5 * (n * log_determinant(Theta) - sum(crossprod(E) .* Theta));
  for (j in 1 : p) {
    for (i in j + 1 : p) {
      edge += 1;
      Theta[i, j] ~ normal(0, lambda[edge] * tau);
    }
  }
  lambda ~ cauchy(0, 1);
  tau ~ cauchy(0, 1);
}
