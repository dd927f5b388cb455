// Densities of the spatial autoregressive graphical model (arXiv 2308.04325):
//
//   X = W1 X Psi1 + W2 X Psi2 + E,   rows of E ~ N(0, inverse(Theta))
//   R = I - Psi1' (x) W1 - Psi2' (x) W2
//
// Include this file inside a `functions` block. Its signatures are stable.

/**
 * The matrix-normal log likelihood, without log det R.
 *
 * @param S            Residual cross-products E'E
 * @param Theta        Precision matrix
 * @param log_det_Theta  log det Theta
 * @param n            Number of plots, less the rank of any design projected out of E
 */
real sagm_residual_log_density(matrix S, matrix Theta, real log_det_Theta, data real n) {
  return 0.5 * (n * (log_det_Theta - rows(S) * log(2 * pi()))
                - dot_product(to_vector(S), to_vector(Theta)));
}

/**
 * Coefficients c of det(I - x A) = c[1] + c[2] x + ... + c[p + 1] x^p.
 *
 * Newton's identities on the traces of powers of A. The traces come from about
 * 2 sqrt(p) matrix products, as tr(A^(i + j)) = sum(A^i .* (A^j)'). The rounding error
 * grows like (spectral radius of A)^p: sagm_det_values is the stable route.
 */
vector sagm_det_coefficients(matrix A) {
  int p = rows(A);
  int stride = 1;
  while (stride * stride < p) {
    stride += 1;
  }
  array[stride] vector[p * p] low;
  vector[p] traces;
  vector[p + 1] c;
  matrix[p, p] power = A;
  for (i in 1 : stride) {
    if (i > 1) {
      power = power * A;
    }
    low[i] = to_vector(power');
    traces[i] = sum(diagonal(power));
  }
  matrix[p, p] high = power;
  for (leap in 1 : (p - 1) %/% stride) {
    if (leap > 1) {
      high = high * power;
    }
    vector[p * p] flat = to_vector(high);
    for (i in 1 : min(stride, p - leap * stride)) {
      traces[leap * stride + i] = dot_product(flat, low[i]);
    }
  }
  c[1] = 1;
  for (k in 1 : p) {
    real total = traces[k];
    for (j in 1 : k - 1) {
      total += c[j + 1] * traces[k - j];
    }
    c[k + 1] = -total / k;
  }
  return c;
}

/**
 * Powers 0 to p of m nodes, as a 2m by (p + 1) matrix: first parts, then second parts.
 *
 * A node is x + y u. Where is_complex is 1, u^2 = -1 and the node is a complex
 * eigenvalue. Where it is 0, u^2 = 0, so a polynomial f evaluates to the pair
 * (f(x), y f'(x)): y is then the smoothing width, and 0 means no smoothing.
 */
matrix sagm_node_powers(data vector x, data vector y, data vector is_complex, int p) {
  int m = rows(x);
  matrix[2 * m, p + 1] powers;
  for (i in 1 : m) {
    powers[i, 1] = 1;
    powers[m + i, 1] = 0;
    for (k in 1 : p) {
      powers[i, k + 1] = x[i] * powers[i, k] - is_complex[i] * y[i] * powers[m + i, k];
      powers[m + i, k + 1] = x[i] * powers[m + i, k] + y[i] * powers[i, k];
    }
  }
  return powers;
}

/** An upper Hessenberg matrix similar to A, by elimination with partial pivoting. */
matrix sagm_hessenberg(matrix A) {
  int p = rows(A);
  matrix[p, p] H = A;
  for (k in 2 : p - 1) {
    int pivot = k;
    for (i in k + 1 : p) {
      if (abs(H[i, k - 1]) > abs(H[pivot, k - 1])) {
        pivot = i;
      }
    }
    for (j in 1 : p) {
      real kept = H[k, j];
      H[k, j] = H[pivot, j];
      H[pivot, j] = kept;
    }
    for (i in 1 : p) {
      real kept = H[i, k];
      H[i, k] = H[i, pivot];
      H[i, pivot] = kept;
    }
    if (H[k, k - 1] != 0) {
      for (i in k + 1 : p) {
        real ratio = H[i, k - 1] / H[k, k - 1];
        real opposite = -ratio;
        H[i, k - 1] = 0;
        for (j in k : p) {
          H[i, j] = fma(opposite, H[k, j], H[i, j]);
        }
        for (j in 1 : p) {
          H[j, k] = fma(ratio, H[j, i], H[j, k]);
        }
      }
    }
  }
  return H;
}

/**
 * det(I - node A) at m non-zero nodes, stable at any spectral radius.
 *
 * Runs the recurrence for the leading minors of (I / node - H), with H the Hessenberg
 * form of A. Nodes and the layout of the result are as in sagm_node_powers.
 */
vector sagm_det_values(matrix A, data vector x, data vector y, data vector is_complex) {
  int p = rows(A);
  int m = rows(x);
  matrix[p, p] H = sagm_hessenberg(A);
  matrix[2 * m, p + 1] powers = sagm_node_powers(x, y, is_complex, p);
  matrix[2 * m, p + 1] minors;
  vector[2 * m] values;
  for (i in 1 : 2 * m) {
    minors[i, 1] = powers[i, 1];
  }
  for (k in 1 : p) {
    vector[k] column;
    real below = -1;
    for (back in 0 : k - 1) {
      column[k - back] = below * H[k - back, k];
      if (back < k - 1) {
        below *= H[k - back, k - back - 1];
      }
    }
    matrix[2 * m, k] earlier = block(minors, 1, 1, 2 * m, k);
    vector[2 * m] rest = earlier * column;
    for (i in 1 : m) {
      real size = square(x[i]) + is_complex[i] * square(y[i]);
      minors[i, k + 1] = fma(x[i] / size, minors[i, k],
                             fma(is_complex[i] * y[i] / size, minors[m + i, k], rest[i]));
      minors[m + i, k + 1] = fma(x[i] / size, minors[m + i, k],
                                 fma(-y[i] / size, minors[i, k], rest[m + i]));
    }
  }
  for (i in 1 : m) {
    values[i] = powers[i, p + 1] * minors[i, p + 1]
                - is_complex[i] * powers[m + i, p + 1] * minors[m + i, p + 1];
    values[m + i] = powers[i, p + 1] * minors[m + i, p + 1] + powers[m + i, p + 1] * minors[i, p + 1];
  }
  return values;
}

/**
 * log |det R| as a sum over the spectrum, smoothed where a node has a width.
 *
 * With two categories, A = Psi1 Psi2 and the nodes are the eigenvalues of W1 W2. With one
 * matrix, A = Psi and the nodes are the eigenvalues of W. A conjugate pair is one node.
 *
 * @param values  det(I - node A), from sagm_det_values or sagm_node_powers * sagm_det_coefficients
 * @param count   How many eigenvalues each node stands for
 */
real sagm_log_abs_det(vector values, data vector count) {
  int m = rows(count);
  vector[m] logs;
  for (i in 1 : m) {
    logs[i] = log(hypot(values[i], values[m + i]));
  }
  return dot_product(count, logs);
}

/**
 * The sign of det R.
 *
 * @param flips  The nodes that are real and stand for an odd number of eigenvalues
 */
real sagm_det_sign(vector values, array[] int flips) {
  real sign = 1;
  for (i in flips) {
    if (values[i] < 0) {
      sign = -sign;
    }
  }
  return sign;
}

/** The log of the importance weight, at most 1, that undoes the smoothing of log |det R|. */
real sagm_smoothing_log_weight(vector values, data vector count, data vector is_complex) {
  int m = rows(count);
  real total = 0;
  for (i in 1 : m) {
    if (is_complex[i] == 0) {
      total -= 0.5 * count[i] * log1p(square(values[m + i] / values[i]));
    }
  }
  return total;
}

/**
 * An upper bound on the log spectral radius of A: log |A^m| / m, with m = 2^squarings.
 *
 * By Gelfand's formula it tends to the log radius as m grows. The norm is Frobenius's.
 */
real sagm_log_radius_bound(matrix A, int squarings) {
  matrix[rows(A), rows(A)] power = A;
  real total = 0;
  real share = 1;
  for (step in 0 : squarings) {
    real norm = sqrt(sum(square(power)) + 1e-200);
    total += share * log(norm);
    if (step < squarings) {
      matrix[rows(A), rows(A)] scaled = power / norm;
      power = scaled * scaled;
      share /= 2;
    }
  }
  return total;
}

/**
 * A Chebyshev table in two variables: the sum of c[m, n] T_(m-1)(x) T_(n-1)(y), on [-1, 1]^2.
 *
 * It stands in for log det(I - a W_same - b W_other), with x and y the scaled a and b.
 */
real sagm_chebyshev_2d(real x, real y, data matrix c) {
  vector[rows(c)] first;
  vector[rows(c)] second;
  first[1] = 1;
  second[1] = 1;
  first[2] = x;
  second[2] = y;
  for (m in 3 : rows(c)) {
    first[m] = 2 * x * first[m - 1] - first[m - 2];
    second[m] = 2 * y * second[m - 1] - second[m - 2];
  }
  return dot_product(first, c * second);
}

/** The sum over k of Psi_k' (x) W_k, which is I - R. Psi holds the Psi_k one above another. */
matrix sagm_spatial_operator(matrix Psi, data array[] matrix W) {
  int p = cols(Psi);
  int n = rows(W[1]);
  matrix[n * p, n * p] total = rep_matrix(0, n * p, n * p);
  for (k in 1 : size(W)) {
    for (a in 1 : n) {
      for (b in 1 : n) {
        if (W[k, a, b] != 0) {
          for (i in 1 : p) {
            for (j in 1 : p) {
              total[(j - 1) * n + a, (i - 1) * n + b] += W[k, a, b] * Psi[(k - 1) * p + i, j];
            }
          }
        }
      }
    }
  }
  return total;
}

/** The log density of log x, where x is half-Cauchy(0, 1). */
real sagm_log_half_cauchy(real log_x) {
  return log_x - log1p_exp(2 * log_x) + log(2 / pi());
}

/**
 * The normal-gamma prior, as the joint log density of the log variances of the effects.
 *
 * Each variance is 2 alpha / omega2, with alpha ~ Gamma(kappa, rate kappa) and
 * omega2 ~ Gamma(b0, rate b1). omega2 is integrated out, up to a constant. Given the
 * variances it is Gamma(b0 + m kappa, rate b1 + kappa sum(variance) / 2).
 */
real sagm_normal_gamma_log_density(vector log_variance, data real kappa, data real b0, data real b1) {
  real total = 0;
  for (i in 1 : rows(log_variance)) {
    total += exp(log_variance[i]);
  }
  return kappa * sum(log_variance) - (b0 + rows(log_variance) * kappa) * log(b1 + 0.5 * kappa * total);
}
