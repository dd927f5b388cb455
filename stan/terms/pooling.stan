data {
  // Parts of the effects of many categories. Those of one pool share a scale.
  int<lower=1> n_pool, n_pooled;
  array[n_pooled] int<lower=1> pooled, pool;
  real<lower=0> nominal_sd, pool_prior_sd;
}
parameters {
  vector[n_pool] z_pool;
}
transformed parameters {
  vector[n_pool] pool_scale = pool_prior_sd * log1p_exp(z_pool);
  // These effects are sampled as if their sd were the nominal one, and stretched to their scale.
  effect[pooled] = effect[pooled] .* pool_scale[pool] / nominal_sd;
}
model {
  effect[pooled] ~ normal(0, pool_scale[pool]);
  pool_scale ~ normal(0, pool_prior_sd);
  target += sum(log(pool_scale[pool])) + sum(log_inv_logit(z_pool)); // the Jacobians
}
