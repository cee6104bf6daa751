// The P-spline copula smoother of Klein and Smith, with any number of additive terms.
//
//   z_i | beta ~ normal(s_i b_i' beta, s_i)     s_i = 1 / sqrt(1 + b_i' Sigma b_i)
//   beta       ~ multi_normal(0, Sigma)         Sigma is block diagonal, one block a term
//
// Each block is a stationary autoregression with innovation variance tau2 and partial
// autocorrelations psi and psi2. A gradient costs O(n p + p^3).
// From pysmooth (BSD-3-Clause).
functions {
  // begin copy of shared/autoregression.stanfunctions
  // The precision of k coefficients of an AR(2) process with unit innovations.
  matrix ar_precision(int k, int cyclic, real psi, real psi2) {
    matrix[k, k] D = identity_matrix(k);  // row j turns the coefficients into innovation j
    for (j in (cyclic ? 1 : 3):k) {
      D[j, (j + k - 2) % k + 1] = -psi * (1 - psi2);
      D[j, (j + k - 3) % k + 1] = -psi2;
    }
    if (!cyclic) {  // start in the stationary distribution
      D[2, 2] = sqrt(1 - psi2^2);
      D[2, 1] = -psi * D[2, 2];
      D[1, 1] = sqrt(1 - psi^2) * D[2, 2];
    }
    return crossprod(D);
  }

  // Its autocovariances at lags 0 to 3, then the log determinant of that precision, P.
  vector ar_moments(matrix P, int cyclic, real psi, real psi2) {
    if (cyclic) return append_row(inverse(P)[1:4, 1], log_determinant(P));
    real phi = psi * (1 - psi2);
    real rho2 = phi * psi + psi2;
    return append_row([1, psi, rho2, phi * rho2 + psi2 * psi]' / ((1 - psi^2) * (1 - psi2^2)),
                      log1m(psi^2) + 2 * log1m(psi2^2));
  }

  // How many terms have at least this order.
  int count(array[] int order, int least) {
    int found = 0;
    for (each in order) found += each >= least;
    return found;
  }

  // A row holds four neighbouring B-splines, so b_i' Sigma b_i = W[i] * lags, where lags has
  // each term's first four autocovariances and W sums b_ij b_ij' at each distance |j - j'|.
  matrix lag_features(matrix B, array[] int k, array[] int order, array[] int cyclic) {
    matrix[rows(B), 4 * size(k)] W = rep_matrix(0, rows(B), 4 * size(k));
    for (l in 1:size(k)) {
      matrix[rows(B), k[l]] X = block(B, 1, sum(k[1:l]) - k[l] + 1, rows(B), k[l]);
      W[:, 4 * l - 3] = rows_dot_self(X);
      for (d in 1:(order[l] > 0 ? 3 : 0)) {
        vector[rows(B)] around = rows_dot_product(X[:, 1:d], X[:, k[l] - d + 1:k[l]]);
        W[:, 4 * l - 3 + d] = 2 * (rows_dot_product(X[:, 1:k[l] - d], X[:, 1 + d:k[l]])
                                   + cyclic[l] * around);
      }
    }
    return W;
  }
  // end copy
}
data {
  int<lower=1> n;
  vector[n] z;                              // latent scores, qnorm(F(y))
  int<lower=1> L;                           // number of terms
  array[L] int<lower=1> k;                  // columns in each term
  array[L] int<lower=0, upper=2> order;     // 0: ridge; 1 or 2: AR order, on cubic B-splines
  array[L] int<lower=0, upper=1> cyclic;    // 1 if the term's B-splines wrap around
  matrix[n, sum(k)] B;                      // the terms side by side
  real<lower=0> tau2_scale;                 // tau2 ~ weibull(0.5, tau2_scale); usually 2.5
  vector<lower=-1, upper=1>[2] psi_bounds;  // psi is uniform between these; usually 0.01, 0.99
}
transformed data {
  int p = sum(k);
  array[L] int last = cumulative_sum(k);
  matrix[n, 4 * L] W = lag_features(B, k, order, cyclic);
  row_vector[4 * L] W_mean = rep_row_vector(1.0 / n, n) * W;
  matrix[p, p] BtB = crossprod(B);
}
parameters {
  // The data fix the mean of b_i' Sigma b_i far better than its split among the terms.
  real<multiplier=4 / sqrt(n)> log_total;
  simplex[L] share;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(order, 1)] psi;
  vector<lower=-0.95, upper=0.95>[count(order, 2)] psi2;
  // beta, standardised by its conditional posterior: no funnel, however weak or strong a term.
  vector[p] eta;
}
transformed parameters {
  vector[L] tau2;
  vector[p] beta;
  real log_joint = 0;  // log p(z, beta | tau2, psi, psi2), with the Jacobian of eta -> beta
  {
    matrix[p, p] A = BtB;  // becomes B'B + inverse(Sigma)
    vector[4 * L] lags;
    int i = 0;
    int i2 = 0;
    for (l in 1:L) {
      int first = last[l] - k[l] + 1;
      matrix[k[l], k[l]] P = identity_matrix(k[l]);
      vector[5] moments = [1, 0, 0, 0, 0]';
      if (order[l] > 0) {
        i += 1;
        i2 += order[l] == 2;
        real second = order[l] == 2 ? psi2[i2] : 0;
        P = ar_precision(k[l], cyclic[l], psi[i], second);
        moments = ar_moments(P, cyclic[l], psi[i], second);
      }
      tau2[l] = exp(log_total) * share[l] / (W_mean[4 * l - 3:4 * l] * moments[1:4]);
      lags[4 * l - 3:4 * l] = tau2[l] * moments[1:4];
      A[first:last[l], first:last[l]] += P / tau2[l];
      log_joint += 0.5 * (moments[5] - k[l] * log(tau2[l]));
    }
    vector[n] v = 1 + W * lags;  // 1 / s^2
    vector[n] t = z .* sqrt(v);
    vector[p] r = (t' * B)';
    matrix[p, p] C = cholesky_decompose(A);
    vector[p] w = mdivide_left_tri_low(C, r);
    beta = mdivide_right_tri_low((w + eta)', C)';
    // The bracket is |t - B beta|^2 + beta' inverse(Sigma) beta, with the square completed.
    log_joint += 0.5 * sum(log(v)) - sum(log(diagonal(C)))
                 - 0.5 * (dot_self(t) - dot_self(w) + dot_self(eta));
  }
}
model {
  target += log_joint;
  target += weibull_lpdf(tau2 | 0.5, tau2_scale);
  target += sum(log(tau2)) - sum(log(share));  // Jacobian of (log_total, share) -> tau2
}
