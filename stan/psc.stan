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
  // The precision of k coefficients of the process beta_j = phi beta_(j-1) + psi2 beta_(j-2) + e_j,
  // with unit innovations. Away from the ends, an entry depends only on its lag, |i - j|.
  matrix ar_precision(int k, int cyclic, real psi, real psi2) {
    real phi = psi * (1 - psi2);
    vector[3] by_lag = [1 + phi^2 + psi2^2, -phi * (1 - psi2), -psi2]';
    matrix[k, k] P = diag_matrix(rep_vector(by_lag[1], k));
    for (lag in 1:2) {
      real entry = by_lag[lag + 1];
      for (i in 1:(cyclic ? k : k - lag)) {
        int j = (i + lag - 1) % k + 1;
        P[i, j] = entry;
        P[j, i] = entry;
      }
    }
    if (!cyclic) {  // the process starts in its stationary distribution
      matrix[2, 2] corner = [[1, -phi], [-phi, 1 + phi^2]];
      P[{1, 2}, {1, 2}] = corner;
      P[{k, k - 1}, {k, k - 1}] = corner;
    }
    return P;
  }

  // Its autocovariances at lags 0 to 3, then the log determinant of its precision.
  vector ar_moments(int k, int cyclic, real psi, real psi2) {
    if (cyclic) {
      matrix[k, k] P = ar_precision(k, cyclic, psi, psi2);
      return append_row(inverse(P)[1:4, 1], log_determinant(P));
    }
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

  // Term l's entry in values, which has one for each term of at least this order; or else zero.
  real of_term(int l, vector values, array[] int order, int least) {
    if (order[l] < least) return 0;
    return values[count(order[1:l], least)];
  }

  // The ar_moments of every term, one column each.
  matrix term_moments(array[] int k, array[] int order, array[] int cyclic, vector psi,
                      vector psi2) {
    matrix[5, size(k)] moments;
    for (l in 1:size(k)) {
      if (order[l] == 0) moments[:, l] = [1, 0, 0, 0, 0]';
      else moments[:, l] = ar_moments(k[l], cyclic[l], of_term(l, psi, order, 1),
                                      of_term(l, psi2, order, 2));
    }
    return moments;
  }

  // G, with inverse(Sigma) added to its first sum(k) rows and columns.
  matrix add_precision(matrix G, array[] int k, array[] int order, array[] int cyclic,
                       vector tau2, vector psi, vector psi2) {
    matrix[rows(G), rows(G)] A = G;
    for (l in 1:size(k)) {
      int last = sum(k[1:l]);
      int first = last - k[l] + 1;
      matrix[k[l], k[l]] P = identity_matrix(k[l]);
      if (order[l] > 0)
        P = ar_precision(k[l], cyclic[l], of_term(l, psi, order, 1), of_term(l, psi2, order, 2));
      A[first:last, first:last] = G[first:last, first:last] + P / tau2[l];
    }
    return A;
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
  // begin copy of shared/shares.stanfunctions
  // The log variance of a weak term has a long left tail and a steep right one, which no single
  // step size suits. It is about normal in x if it equals stretch(x): x itself above zero, and
  // near -x^2 far below.
  vector stretch(vector x) {
    return x - square(log1p_exp(-x));
  }

  // The log Jacobian of stretch.
  real log_stretch_slope(vector x) {
    return sum(log1p(2 * log1p_exp(-x) .* inv_logit(-x)));
  }

  // Each term's tau2, such that the mean of b_i' Sigma b_i is exp(log_total). log_odds[l] sets term
  // l's tau2 * mean(b_i' b_i) against the sum of that over the later terms; the data tell about
  // tau2 and psi nearly independently. (log_total, log_odds) -> log(tau2) has a Jacobian of 1.
  vector split_total(real log_total, vector log_odds, matrix W_mean, matrix moments) {
    vector[cols(W_mean)] log_part = append_row(log_inv_logit(log_odds), 0)
                                    + append_row(0, cumulative_sum(log1m_inv_logit(log_odds)));
    vector[cols(W_mean)] relative = exp(log_part) ./ W_mean[1]';
    return exp(log_total) * relative / (columns_dot_product(W_mean, moments[1:4]) * relative);
  }
  // end copy

  // With A = B'B + inverse(Sigma) and r = B't, the Cholesky factor of [A, r; r', t't + 1] is
  // [C, 0; w', sqrt(1 + t't - w'w)], where C C' = A and C w = r. That is quicker than solving
  // for w. The 1 keeps the matrix positive definite even if t = 0.
  matrix bordered_factor(matrix A_padded, matrix B, vector t) {
    int p = cols(B);
    row_vector[p] r = t' * B;
    matrix[p + 1, p + 1] bordered = A_padded;
    bordered[p + 1, 1:p] = r;
    bordered[1:p, p + 1] = r';
    bordered[p + 1, p + 1] = dot_self(t) + 1;
    return cholesky_decompose(bordered);
  }

  // log p(z | tau2, psi, psi2) = (sum(log v) - log|Sigma| - log|A| - (t't - w'w)) / 2.
  real log_marginal(matrix F, vector v, real log_det_Sigma) {
    int p = rows(F) - 1;
    vector[p + 1] d = diagonal(F);
    return 0.5 * (sum(log(v)) - log_det_Sigma - (d[p + 1]^2 - 1)) - sum(log(d[1:p]));
  }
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
  matrix[n, 4 * L] W = lag_features(B, k, order, cyclic);
  matrix[4, L] W_mean = to_matrix(rep_row_vector(1.0 / n, n) * W, 4, L);
  matrix[p + 1, p + 1] BtB = crossprod(append_col(B, rep_vector(0, n)));  // with room for r
  real knee = -0.5 * log(n);  // the data cannot tell a log_total far below this from -infinity
}
parameters {
  // The data fix the mean of b_i' Sigma b_i far better than its split among the terms.
  vector<offset=-knee, multiplier=4 / sqrt(n)>[1] total_raw;
  vector[L - 1] odds_raw;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(order, 1)] psi;
  vector<lower=-0.95, upper=0.95>[count(order, 2)] psi2;
  // beta, standardised by its conditional posterior: no funnel, however weak or strong a term.
  vector[p] eta;
}
transformed parameters {
  real log_total = knee + stretch(total_raw)[1];
  vector[L] tau2;
  vector[L] share;  // of the mean of b_i' Sigma b_i
  vector[p] beta;
  real log_joint;   // log p(z, beta | tau2, psi, psi2), with the Jacobian of eta -> beta
  {
    matrix[5, L] moments = term_moments(k, order, cyclic, psi, psi2);
    tau2 = split_total(log_total, stretch(odds_raw), W_mean, moments);
    share = tau2 .* columns_dot_product(W_mean, moments[1:4])' / exp(log_total);
    vector[n] v = 1 + W * to_vector(diag_post_multiply(moments[1:4], tau2));  // 1 / s^2
    real log_det_Sigma = dot_product(to_vector(k), log(tau2)) - sum(moments[5]);
    matrix[p + 1, p + 1] A = add_precision(BtB, k, order, cyclic, tau2, psi, psi2);
    matrix[p + 1, p + 1] F = bordered_factor(A, B, z .* sqrt(v));
    // beta = inverse(C') (w + eta) has mean inverse(A) r and covariance inverse(A).
    beta = mdivide_right_tri_low(F[p + 1, 1:p] + eta', F[1:p, 1:p])';
    log_joint = log_marginal(F, v, log_det_Sigma) - 0.5 * dot_self(eta);
  }
}
model {
  target += log_joint;
  target += weibull_lpdf(tau2 | 0.5, tau2_scale);
  target += sum(log(tau2)) + log_stretch_slope(append_row(total_raw, odds_raw));  // Jacobians
}
