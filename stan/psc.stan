// The P-spline copula smoother of Klein and Smith, with any number of additive terms.
//
//   z ~ normal(s .* (B * beta), s)      s_i = 1 / sqrt(1 + b_i' Sigma b_i)
//   beta ~ multi_normal(0, Sigma)       Sigma is block diagonal, one block a term
//
// Each block is a stationary autoregression with innovation variance tau2 and partial
// autocorrelations psi and psi2. A gradient costs O(n p + p^3). Use adapt_delta = 0.9.
//
// Read the data block and the model block first: they are the model. The transformed parameters
// only give the sampler better coordinates. An edit to the model block needs no edit there.
// psc_short.stan is the same model without them. From pysmooth (BSD-3-Clause).
functions {
  // begin copy of shared/autoregression.stanfunctions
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

  // beta ~ multi_normal(0, Sigma). The terms are independent, so it is taken term by term.
  real autoregressions_lpdf(vector beta, array[] int k, array[] int order, array[] int cyclic,
                            vector tau2, vector psi, vector psi2) {
    real total = 0;
    for (l in 1:size(k)) {
      vector[k[l]] own = segment(beta, sum(k[1:l]) - k[l] + 1, k[l]);
      real psi_l = of_term(l, psi, order, 1);
      real psi2_l = of_term(l, psi2, order, 2);
      if (order[l] == 0) {
        total += normal_lpdf(own | 0, sqrt(tau2[l]));
      } else if (cyclic[l]) {
        total += multi_normal_prec_lpdf(own | zeros_vector(k[l]),
                                        ar_precision(k[l], 1, psi_l, psi2_l) / tau2[l]);
      } else {  // each coefficient given those before it
        total += normal_lpdf(own[1] | 0, sqrt(tau2[l] / ((1 - psi_l^2) * (1 - psi2_l^2))));
        total += normal_lpdf(own[2] | psi_l * own[1], sqrt(tau2[l] / (1 - psi2_l^2)));
        total += normal_lpdf(own[3:] | psi_l * (1 - psi2_l) * own[2:k[l] - 1]
                                       + psi2_l * own[1:k[l] - 2], sqrt(tau2[l]));
      }
    }
    return total;
  }

  // inverse(Sigma), whole.
  matrix precision(array[] int k, array[] int order, array[] int cyclic, vector tau2, vector psi,
                   vector psi2) {
    matrix[sum(k), sum(k)] P = rep_matrix(0, sum(k), sum(k));
    for (l in 1:size(k)) {
      int last = sum(k[1:l]);
      matrix[k[l], k[l]] own = identity_matrix(k[l]);
      if (order[l] > 0)
        own = ar_precision(k[l], cyclic[l], of_term(l, psi, order, 1), of_term(l, psi2, order, 2));
      P[last - k[l] + 1:last, last - k[l] + 1:last] = own / tau2[l];
    }
    return P;
  }

  // W sums b_ij b_ij' in each term at each lag |j - j'| from 0 to 3. A row has four neighbouring
  // B-splines, so b_i' Sigma b_i = W[i] * autocovariance, with no product of matrices.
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
  // begin copy of shared/stretch.stanfunctions
  // A weak term's log variance has a long left tail, which no single step size suits. It is about
  // normal in x if it equals stretch(x): x itself above zero, and near -x^2 far below.
  vector stretch(vector x) {
    return x - square(log1p_exp(-x));
  }

  real log_stretch_slope(vector x) {
    return sum(log1p(2 * log1p_exp(-x) .* inv_logit(-x)));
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
  // begin copy of shared/finite.stanpart
  if (is_nan(sum(z)) || is_inf(sum(z))) reject("z must be finite, so F(y) cannot be 0 or 1.");
  if (is_nan(sum(B)) || is_inf(sum(B))) reject("B must be finite.");
  // end copy
  // begin copy of shared/lags.stanpart
  for (l in 1:L)
    if (order[l] > 0 && k[l] < 4 + cyclic[l])
      reject("Term ", l, " has too few columns to be cubic B-splines.");
  matrix[n, 4 * L] W = lag_features(B, k, order, cyclic);
  matrix[4, L] W_mean = to_matrix(rep_row_vector(1.0 / n, n) * W, 4, L);
  for (l in 1:L) {
    if (W_mean[1, l] == 0) reject("The columns of term ", l, " are all zero.");
    if (order[l] > 0) {  // try W against the paper's formula, at one psi
      matrix[n, k[l]] X = block(B, 1, sum(k[1:l]) - k[l] + 1, n, k[l]);
      matrix[k[l], k[l]] Sigma = inverse(ar_precision(k[l], cyclic[l], 0.9, 0));
      vector[n] dense = rows_dot_product(X * Sigma, X);
      if (max(abs(W[:, 4 * l - 3:4 * l] * Sigma[1:4, 1] - dense)) > 1e-6 * max(dense))
        reject("Term ", l, " has order ", order[l], ", but its columns are not uncentred cubic ",
               "B-splines with cyclic = ", cyclic[l], ". psc_short.stan takes any basis.");
    }
  }
  real knee = -0.5 * log(n);  // the data cannot tell a log_total far below this from -infinity
  // end copy
  int p = sum(k);
  matrix[p, p] BtB = crossprod(B);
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
  vector[L] share;               // of the mean of b_i' Sigma b_i
  vector[4 * L] autocovariance;  // the entries of Sigma at lags 0 to 3, term by term
  vector[p] beta;
  real log_jacobian;             // of eta -> beta
  {
    real total = exp(log_total);  // the mean of b_i' Sigma b_i
    // begin copy of shared/shares.stanpart
    matrix[4, L] unit;  // each term's autocovariances at lags 0 to 3, if its tau2 were 1
    for (l in 1:L) {
      real psi_l = of_term(l, psi, order, 1);
      real psi2_l = of_term(l, psi2, order, 2);
      if (order[l] > 0 && cyclic[l]) {
        unit[:, l] = inverse(ar_precision(k[l], 1, psi_l, psi2_l))[1:4, 1];
      } else {  // by the Yule-Walker equations
        real phi = psi_l * (1 - psi2_l);
        real rho2 = phi * psi_l + psi2_l;
        unit[:, l] = [1, psi_l, rho2, phi * rho2 + psi2_l * psi_l]'
                     / ((1 - psi_l^2) * (1 - psi2_l^2));
      }
    }
    // log_odds[l] sets term l's tau2 * mean(b_i' b_i) against the sum of that over the later terms.
    // The data tell about that and psi nearly independently.
    vector[L - 1] log_odds = stretch(odds_raw);
    vector[L] log_part = append_row(log_inv_logit(log_odds), 0)
                         + append_row(0, cumulative_sum(log1m_inv_logit(log_odds)));
    vector[L] relative = exp(log_part) ./ W_mean[1]';  // tau2, up to a factor
    vector[L] by_term = relative .* columns_dot_product(W_mean, unit)';
    share = by_term / sum(by_term);
    tau2 = total * relative / sum(by_term);
    autocovariance = to_vector(diag_post_multiply(unit, tau2));
    // end copy

    // With t = z / s and C C' = B'B + inverse(Sigma), beta's conditional posterior has mean
    // inverse(C C') B't and covariance inverse(C C').
    vector[n] t = z .* sqrt(1 + W * autocovariance);
    matrix[p, p] C = cholesky_decompose(BtB + precision(k, order, cyclic, tau2, psi, psi2));
    beta = mdivide_right_tri_low((mdivide_left_tri_low(C, (t' * B)') + eta)', C)';
    log_jacobian = -sum(log(diagonal(C)));
  }
}
model {
  tau2 ~ weibull(0.5, tau2_scale);  // psi and psi2 are uniform
  beta ~ autoregressions(k, order, cyclic, tau2, psi, psi2);
  vector[n] s = inv_sqrt(1 + W * autocovariance);  // 1 / sqrt(1 + b_i' Sigma b_i)
  z ~ normal(s .* (B * beta), s);

  // The Jacobians. The step from (log_total, log_odds) to log(tau2) has a Jacobian of 1.
  target += sum(log(tau2)) + log_stretch_slope(append_row(total_raw, odds_raw)) + log_jacobian;
}
generated quantities {
  vector[n] log_lik;  // log p(z_i | beta, tau2, psi, psi2)
  {
    vector[n] s = inv_sqrt(1 + W * autocovariance);
    vector[n] m = s .* (B * beta);
    for (i in 1:n) log_lik[i] = normal_lpdf(z[i] | m[i], s[i]);
  }
  // log p(z, eta | tau2, psi, psi2), without the powers of 2 pi.
  real log_joint = sum(log_lik) + autoregressions_lpdf(beta | k, order, cyclic, tau2, psi, psi2)
                   + log_jacobian + (n + p) * log(2 * pi()) / 2;
}
