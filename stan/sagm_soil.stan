// The soil of the spatial autoregressive graphical model:
//
//   X = W1 X Psi1 + W2 X Psi2 + Z Gamma + U + E
//
// In an orthonormal basis of the plots, such as the 2-D cosine transform of a grid, the rows of
// U + E are taken to be independent. The rows of one stratum share the covariance
//
//   inverse(Theta) + f Sigma_trend + g Sigma_patches + h Sigma_rows + k Sigma_columns
//
// Include this file inside a `functions` block. Its signatures are stable.

/**
 * The spectra f and g of the two fields, in two columns with a row for each cell of waves.
 *
 * f is of the Matern kind, from a random walk to a very smooth surface, and g is AR1 by AR1.
 * Each is lowered to zero at the roughest wave, and scaled to a mean of 1.
 *
 * @param shape   Five values in (0, 1): the anisotropy of f; g's correlations from row to row and
 *                from column to column; the smoothness of f, and how short its range is
 * @param r       Each cell's roughness from row to row: 2 - 2 cos(frequency)
 * @param c       The same from column to column
 * @param weight  Each cell's share of the waves
 */
matrix sagm_soil_spectra(vector shape, data vector r, data vector c, data vector weight) {
  real power = -1 - 2 * shape[4];
  real damping = square(square(shape[5]));
  vector[rows(r)] f = exp(power * log(damping + shape[1] * (r - c) + c)) - exp(power * log(damping + 4));
  vector[rows(r)] g = inv((square(1 - shape[2]) + shape[2] * r) .* (square(1 - shape[3]) + shape[3] * c))
                      - inv(square((1 + shape[2]) * (1 + shape[3])));
  return append_col(f / dot_product(weight, f), g / dot_product(weight, g));
}

/**
 * A covariance matrix with half-normal(0, 1) sds and a uniform correlation matrix.
 *
 * @param free  p values whose softplus are the sds, then the inverse tanh of the partial
 *              correlations below the diagonal, row by row
 * @return      The lower triangle row by row, then log prior + log Jacobian
 */
vector sagm_soil_covariance(vector free, int p) {
  vector[rows(free) + 1] result;
  matrix[p, p] L = rep_matrix(0, p, p);
  real total = 0;
  int at = p;
  for (i in 1 : p) {
    real left = log1p_exp(free[i]);
    total += free[i] - left - 0.5 * square(left);
    for (j in 1 : i - 1) {
      at += 1;
      real stretch = cosh(free[at]);
      L[i, j] = left * tanh(free[at]);
      left /= stretch;
      total -= (p + 1 - j) * log(stretch);
    }
    L[i, i] = left;
  }
  matrix[p, p] Sigma = tcrossprod(L);
  for (i in 1 : p) {
    for (j in 1 : i) {
      result[(i * (i - 1)) %/% 2 + j] = Sigma[i, j];
    }
  }
  result[rows(free) + 1] = total;
  return result;
}

/**
 * The normal log likelihood of residuals in strata, without log det R.
 *
 * The strata's covariances are factored as L D L', all at once.
 *
 * @param E           The residuals in the basis. Any rows with the same cross-products within
 *                    each stratum serve as well, so the cost need not grow with the plots.
 * @param stratum     The stratum of each row of E
 * @param covariance  A row for each stratum: the lower triangle of its covariance, row by row
 * @param dof         Each stratum's number of waves, less the leverage of any design
 */
real sagm_strata_log_density(matrix E, array[] int stratum, matrix covariance, data vector dof) {
  int p = cols(E);
  int n = rows(covariance);
  array[cols(covariance)] vector[n] LD;
  array[cols(covariance)] vector[n] minus_L;
  array[p] vector[n] minus_inverse_D;
  array[p] vector[rows(E)] innovation;
  real total = -p * sum(dof) * log(2 * pi());
  for (i in 1 : p) {
    int before = (i * (i - 1)) %/% 2;
    vector[rows(E)] left = col(E, i);
    for (j in 1 : i) {
      vector[n] entry = col(covariance, before + j);
      for (k in 1 : j - 1) {
        entry = fma(LD[before + k], minus_L[(j * (j - 1)) %/% 2 + k], entry);
      }
      LD[before + j] = entry;
      if (j < i) {
        vector[n] factor = entry .* minus_inverse_D[j];
        minus_L[before + j] = factor;
        left = fma(factor[stratum], innovation[j], left);
      }
    }
    vector[n] scaled = -inv(LD[before + i]);
    minus_inverse_D[i] = scaled;
    innovation[i] = left;
    total += dot_product(square(left), scaled[stratum]) - dot_product(dof, log(LD[before + i]));
  }
  return 0.5 * total;
}
