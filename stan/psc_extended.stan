// psc.stan with scale terms, point masses, or both. Read psc.stan first.
//
//   z_i | beta, alpha ~ normal(s_i b_i' beta, s_i sigma_i)    log sigma_i^2 = w_i' alpha
//   s_i = 1 / sqrt(sigma_i^2 + b_i' Sigma b_i)
//
// alpha has the same kind of prior as beta. At a point mass, z_i is only known to lie in an
// interval. A gradient costs O(n p^2). From pysmooth (BSD-3-Clause). Use adapt_delta = 0.95.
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
  int n_mass = count_intervals(z_low, z_high);
  vector[n] width = z_high - z_low;  // named, as CmdStan 2.39 sorts an expression in freed memory
  array[n] int by_width = sort_indices_desc(width);
  array[n_mass] int mass = head(by_width, n_mass);
  array[n - n_mass] int exact = tail(by_width, n - n_mass);
  matrix[q, q] information = rep_matrix(0, q, q);
  if (q > 0) {
    // Every tau2 moves with the mean of log sigma^2, so their priors inform it: a Weibull of
    // shape 1/2 has information 1/4 on the log scale. Without this, a large scale_tau2 makes a
    // funnel in zeta.
    row_vector[q] means = rep_row_vector(1.0 / n, n) * scale_B;
    information = scale_information(scale_B) + 0.25 * L * means' * means;
  }
  matrix[n, 4 * L] W = lag_features(B, k, order, cyclic);
  matrix[4, L] W_mean = to_matrix(rep_row_vector(1.0 / n, n) * W, 4, L);
  matrix[p, p] BtB = crossprod(B);
  real knee = -0.5 * log(n);
}
parameters {
  vector<offset=-knee, multiplier=4 / sqrt(n)>[1] total_raw;
  vector[L - 1] odds_raw;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(order, 1)] psi;
  vector<lower=-0.95, upper=0.95>[count(order, 2)] psi2;
  vector[p] eta;
  vector[scale_L] scale_raw;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[count(scale_order, 1)] scale_psi;
  vector<lower=-0.95, upper=0.95>[count(scale_order, 2)] scale_psi2;
  vector[q] zeta;  // alpha, divided by roughly its conditional posterior sd
}
transformed parameters {
  real log_total = knee + stretch(total_raw)[1];  // relative to the mean of log sigma^2
  vector[L] tau2;
  vector[L] share;
  vector[scale_L] scale_tau2 = exp(stretch(scale_raw));
  vector[p] beta;
  vector[q] alpha;
  real log_joint = 0;  // of z, beta and alpha, with the Jacobians of eta and zeta
  {
    vector[n] log_noise = rep_vector(0, n);
    if (q > 0) {
      matrix[q, q] Q = add_precision(rep_matrix(0, q, q), scale_k, scale_order, scale_cyclic,
                                     scale_tau2, scale_psi, scale_psi2);
      real log_det_Q = sum(term_moments(scale_k, scale_order, scale_cyclic, scale_psi,
                                        scale_psi2)[5])
                       - dot_product(to_vector(scale_k), log(scale_tau2));
      matrix[q, q] root = cholesky_decompose(information + Q);
      alpha = mdivide_right_tri_low(zeta', root)';
      log_joint += 0.5 * (log_det_Q - dot_product(alpha, Q * alpha)) - sum(log(diagonal(root)));
      log_noise = scale_B * alpha;
    }

    matrix[5, L] moments = term_moments(k, order, cyclic, psi, psi2);
    tau2 = split_total(log_total + mean(log_noise), stretch(odds_raw), W_mean, moments);
    share = tau2 .* columns_dot_product(W_mean, moments[1:4])' / exp(log_total + mean(log_noise));
    matrix[p, p] P = add_precision(rep_matrix(0, p, p), k, order, cyclic, tau2, psi, psi2);
    real log_det_P = sum(moments[5]) - dot_product(to_vector(k), log(tau2));

    vector[n] noise = exp(log_noise);
    vector[n] v = noise + W * to_vector(diag_post_multiply(moments[1:4], tau2));
    matrix[p, p] A = BtB;
    if (q > 0) A = crossprod(diag_pre_multiply(inv_sqrt(noise), B));
    vector[n] t = z .* sqrt(v);
    matrix[p, p] C = cholesky_decompose(A + P);
    vector[p] w = mdivide_left_tri_low(C, ((t ./ noise)' * B)');
    beta = mdivide_right_tri_low((w + eta)', C)';
    vector[n] m = (B * beta) ./ sqrt(v);
    vector[n] sd = sqrt(noise ./ v);
    log_joint += normal_lpdf(z[exact] | m[exact], sd[exact]) - sum(log(diagonal(C)));
    if (n_mass > 0) log_joint += log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]);
    log_joint += 0.5 * (log_det_P - dot_product(beta, P * beta));
  }
}
model {
  target += log_joint;
  target += weibull_lpdf(append_row(tau2, scale_tau2) | 0.5, tau2_scale);
  target += sum(log(tau2)) + sum(log(scale_tau2));  // Jacobians of the logs
  target += log_stretch_slope(append_row(total_raw, append_row(odds_raw, scale_raw)));
}
