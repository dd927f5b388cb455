functions {
  /** Effects that were sampled as if their sd were `nominal`, stretched to `scale`. */
  vector stretched_lp(vector effect, vector scale, data real nominal) {
    target += sum(log(scale));
    return effect .* scale / nominal;
  }
}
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
  effect[pooled] = stretched_lp(effect[pooled], pool_scale[pool], nominal_sd);
}
model {
  effect[pooled] ~ normal(0, pool_scale[pool]);
  target += normal_lupdf(pool_scale | 0, pool_prior_sd) + sum(log_inv_logit(z_pool)); // with the Jacobian
}
