// The harvest's mixed model, written plainly, as a check on the Gibbs sampler in sagm/harvest:
//
//   z = design * effects + error,    effects = root * scores,    scores ~ normal(0, 1)
//
// The scores are integrated out, and drawn afterwards. As parameters they form a funnel with the sd
// of three or four blocks, in which NUTS diverges.
functions {
  // A variety's effect on its neighbours is a slope times its own effect, plus a part of its own.
  matrix root_of(real fixed_sd, vector sds, vector slopes, array[] int term, array[] int beside,
                 array[] int own, array[] int varieties) {
    vector[size(term)] sizes = append_row(sds, fixed_sd)[term];
    matrix[size(term), size(term)] root = diag_matrix(sizes);
    for (k in 1:size(own)) {
      for (v in 0:(varieties[k] - 1)) {
        root[beside[k] + v, own[k] + v] = slopes[k] * sizes[own[k] + v];
      }
    }
    return root;
  }
}
data {
  int<lower=1> rows, columns, terms, groups, crops;  // `terms` counts the random ones.
  int<lower=0> pairs;
  vector[rows] z;  // the working response, less the offset
  vector<lower=0>[rows] weight;
  matrix[rows, columns] design;
  array[columns] int<lower=1, upper=terms + 1> term;  // terms + 1 for a fixed effect
  array[rows] int<lower=1, upper=groups> group;
  array[groups] int<lower=1, upper=crops> crop;
  // In each pair of terms: the first column of the varieties' effects on their neighbours, the
  // first of their own effects, and the number of varieties.
  array[pairs] int<lower=1> beside, own, varieties;

  real<lower=0> unit;  // a first estimate of the error sd
  vector<lower=0>[terms] scale;  // in units
  real<lower=0> sd_dof, slope_sd, fixed_sd, group_dof, crop_dof, common_shape, common_rate;
}
parameters {
  vector<lower=0>[terms] sds;
  vector[pairs] slopes;
  vector<lower=0>[groups] precision;
  vector<lower=0>[crops] crop_variance;
  real<lower=0> common_precision;
}
transformed parameters {
  vector[groups] errors = inv_sqrt(precision);
}
model {
  sds ~ student_t(sd_dof, 0, scale * unit);
  slopes ~ normal(0, slope_sd);
  common_precision ~ gamma(common_shape, common_rate * square(unit));
  crop_variance ~ gamma(crop_dof / 2, crop_dof / 2 * common_precision);
  precision ~ gamma(group_dof / 2, group_dof / 2 * crop_variance[crop]);

  matrix[rows, columns] loadings
    = design * root_of(fixed_sd * unit, sds, slopes, term, beside, own, varieties);
  z ~ multi_normal(rep_vector(0, rows),
                   add_diag(tcrossprod(loadings), 1 ./ (weight .* precision[group])));
}
generated quantities {
  vector[columns] effects;
  {
    matrix[columns, columns] root
      = root_of(fixed_sd * unit, sds, slopes, term, beside, own, varieties);
    vector[rows] by_row = sqrt(weight .* precision[group]);
    matrix[rows, columns] loadings = diag_pre_multiply(by_row, design * root);
    matrix[columns, columns] covariance = inverse_spd(add_diag(crossprod(loadings), 1));
    effects = root * multi_normal_rng(covariance * (loadings' * (by_row .* z)), covariance);
  }
}
