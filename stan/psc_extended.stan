// psc.stan with scale terms, point masses, or both. Read psc.stan first.
//
//   z_i | beta, alpha ~ normal(s_i b_i' beta, s_i sigma_i)    log sigma_i^2 = w_i' alpha
//   s_i = 1 / sqrt(sigma_i^2 + b_i' Sigma b_i)
//
// alpha has the same kind of prior as beta. At a point mass, z_i is only known to lie in an
// interval. A gradient costs O(n p^2). From pysmooth (BSD-3-Clause). Use adapt_delta = 0.95.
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
  // begin copy of shared/extensions.stanfunctions
  // The sum of log P(low < z <= high) for z ~ normal(m, sd), accurate far into both tails.
  real log_mass(vector low, vector high, vector m, vector sd) {
    vector[rows(m)] away = abs((low + high) / 2 - m);
    vector[rows(m)] half = (high - low) / 2;
    return sum(log(erfc((away - half) ./ (sqrt2() * sd)) - erfc((away + half) ./ (sqrt2() * sd))))
           - rows(m) * log2();
  }

  // How many rows are only known to lie in an interval.
  int count_intervals(vector low, vector high) {
    int found = 0;
    for (i in 1:rows(low)) found += low[i] < high[i];
    return found;
  }

  // About the information on alpha, for log sigma^2 = X * alpha. The likelihood sees only how
  // log sigma^2 varies, with half a unit of information a row.
  matrix scale_information(matrix X) {
    row_vector[cols(X)] means = rep_row_vector(1.0 / rows(X), rows(X)) * X;
    return crossprod(X - rep_matrix(means, rows(X))) / 2;
  }
  // end copy

  // A partial autocorrelation for every term: zero for those below this order.
  vector for_each_term(vector values, array[] int order, int least) {
    vector[size(order)] padded = rep_vector(0, size(order));
    int i = 0;
    for (l in 1:size(order)) {
      if (order[l] >= least) {
        i += 1;
        padded[l] = values[i];
      }
    }
    return padded;
  }
}
data {
  int<lower=1> n;
  vector[n] z;       // latent scores; at a point mass, any typical value between the next two
  vector[n] z_low;   // qnorm(P(Y < y)), with -40 for minus infinity
  vector[n] z_high;  // qnorm(P(Y <= y)), with 40 for infinity; both equal z off the masses
  int<lower=1> L;    // the mean's terms, as in psc.stan
  array[L] int<lower=1> k;
  array[L] int<lower=0, upper=2> order;
  array[L] int<lower=0, upper=1> cyclic;
  matrix[n, sum(k)] B;
  int<lower=0> scale_L;  // the scale's terms, likewise; there may be none
  array[scale_L] int<lower=1> scale_k;
  array[scale_L] int<lower=0, upper=2> scale_order;
  array[scale_L] int<lower=0, upper=1> scale_cyclic;
  matrix[n, sum(scale_k)] scale_B;
  real<lower=0> tau2_scale;
  vector<lower=-1, upper=1>[2] psi_bounds;
}
transformed data {
  int p = sum(k);
  int q = sum(scale_k);
  array[L] int last = cumulative_sum(k);
  int n_mass = count_intervals(z_low, z_high);
  array[n] int by_width = sort_indices_desc(z_high - z_low);
  array[n_mass] int mass = head(by_width, n_mass);
  array[n - n_mass] int exact = tail(by_width, n - n_mass);
  matrix[q, q] information = rep_matrix(0, q, q);
  if (q > 0) information = scale_information(scale_B);
  matrix[n, 4 * L] W = lag_features(B, k, order, cyclic);
  row_vector[4 * L] W_mean = rep_row_vector(1.0 / n, n) * W;
  matrix[p, p] BtB = crossprod(B);
}
parameters {
  real<multiplier=4 / sqrt(n)> log_total;  // mean b_i' Sigma b_i, relative to the mean sigma^2
  simplex[L] share;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(order, 1)] psi;
  vector<lower=-0.95, upper=0.95>[count(order, 2)] psi2;
  vector[p] eta;
  vector<lower=0>[scale_L] scale_tau2;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(scale_order, 1)] scale_psi;
  vector<lower=-0.95, upper=0.95>[count(scale_order, 2)] scale_psi2;
  vector[q] zeta;  // alpha, divided by roughly its conditional posterior sd
}
transformed parameters {
  vector[L] tau2;
  vector[p] beta;
  vector[q] alpha;
  real log_joint = 0;  // of z, beta and alpha, with the Jacobians of eta and zeta
  {
    vector[n] log_noise = rep_vector(0, n);
    if (q > 0) {
      vector[scale_L] a = for_each_term(scale_psi, scale_order, 1);
      vector[scale_L] b = for_each_term(scale_psi2, scale_order, 2);
      matrix[q, q] Q = rep_matrix(0, q, q);
      for (l in 1:scale_L) {
        int end = sum(scale_k[1:l]);
        matrix[scale_k[l], scale_k[l]] P = identity_matrix(scale_k[l]);
        if (scale_order[l] > 0) {
          P = ar_precision(scale_k[l], scale_cyclic[l], a[l], b[l]);
          log_joint += 0.5 * ar_moments(P, scale_cyclic[l], a[l], b[l])[5];
        }
        Q[end - scale_k[l] + 1:end, end - scale_k[l] + 1:end] = P / scale_tau2[l];
        log_joint -= 0.5 * scale_k[l] * log(scale_tau2[l]);
      }
      matrix[q, q] root = cholesky_decompose(information + Q);
      alpha = mdivide_right_tri_low(zeta', root)';
      log_joint -= 0.5 * dot_product(alpha, Q * alpha) + sum(log(diagonal(root)));
      log_noise = scale_B * alpha;
    }

    vector[L] first = for_each_term(psi, order, 1);
    vector[L] second = for_each_term(psi2, order, 2);
    matrix[p, p] precision = rep_matrix(0, p, p);
    vector[4 * L] lags;
    for (l in 1:L) {
      matrix[k[l], k[l]] P = identity_matrix(k[l]);
      vector[5] moments = [1, 0, 0, 0, 0]';
      if (order[l] > 0) {
        P = ar_precision(k[l], cyclic[l], first[l], second[l]);
        moments = ar_moments(P, cyclic[l], first[l], second[l]);
      }
      tau2[l] = exp(log_total + mean(log_noise)) * share[l]
                / (W_mean[4 * l - 3:4 * l] * moments[1:4]);
      lags[4 * l - 3:4 * l] = tau2[l] * moments[1:4];
      precision[last[l] - k[l] + 1:last[l], last[l] - k[l] + 1:last[l]] = P / tau2[l];
      log_joint += 0.5 * (moments[5] - k[l] * log(tau2[l]));
    }

    vector[n] noise = exp(log_noise);
    vector[n] v = noise + W * lags;
    matrix[p, p] A = BtB;
    if (q > 0) A = crossprod(diag_pre_multiply(inv_sqrt(noise), B));
    vector[n] t = z .* sqrt(v);
    matrix[p, p] C = cholesky_decompose(A + precision);
    vector[p] w = mdivide_left_tri_low(C, ((t ./ noise)' * B)');
    beta = mdivide_right_tri_low((w + eta)', C)';
    vector[n] m = (B * beta) ./ sqrt(v);
    vector[n] sd = sqrt(noise ./ v);
    log_joint += normal_lpdf(z[exact] | m[exact], sd[exact]) - sum(log(diagonal(C)));
    if (n_mass > 0) log_joint += log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]);
    log_joint -= 0.5 * dot_product(beta, precision * beta);
  }
}
model {
  target += log_joint;
  target += weibull_lpdf(append_row(tau2, scale_tau2) | 0.5, tau2_scale);
  target += sum(log(tau2)) - sum(log(share));  // Jacobian of (log_total, share) -> tau2
}
