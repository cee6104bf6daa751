// psc.stan with scale terms, point masses, or both. Read psc.stan first.
//
//   z ~ normal(s .* (B * beta), s .* sigma)     s_i = 1 / sqrt(sigma_i^2 + b_i' Sigma b_i)
//   log sigma^2 = scale_B * alpha
//
// alpha has the same kind of prior as beta. At a point mass, z_i is only known to lie in an
// interval. A gradient costs O(n p^2). From pysmooth (BSD-3-Clause). Use adapt_delta = 0.95.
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
  // begin copy of shared/intervals.stanfunctions
  // log P(low < z <= high) for z ~ normal(m, sd), accurate far into both tails.
  vector log_mass(vector low, vector high, vector m, vector sd) {
    vector[rows(m)] away = abs((low + high) / 2 - m);
    vector[rows(m)] half = (high - low) / 2;
    return log(erfc((away - half) ./ (sqrt2() * sd)) - erfc((away + half) ./ (sqrt2() * sd)))
           - log2();
  }

  // How many rows are only known to lie in an interval.
  int count_intervals(vector low, vector high) {
    int found = 0;
    for (i in 1:rows(low)) found += low[i] < high[i];
    return found;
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
  // begin copy of shared/extensions.stanpart
  if (is_nan(sum(scale_B)) || is_inf(sum(scale_B))) reject("scale_B must be finite.");
  vector[n] width = z_high - z_low;  // named, as CmdStan 2.39 sorts an expression in freed memory
  if (is_nan(sum(width)) || is_inf(sum(width)))
    reject("z_low and z_high must be finite. Write -40 and 40 for an open end.");
  if (min(width) < 0) reject("z_low must not be above z_high.");
  int n_mass = count_intervals(z_low, z_high);
  array[n] int by_width = sort_indices_desc(width);
  array[n_mass] int mass = head(by_width, n_mass);
  array[n - n_mass] int exact = tail(by_width, n - n_mass);

  // About the information on alpha. The likelihood sees only how log sigma^2 varies, with half a
  // unit of information a row.
  int q = sum(scale_k);
  row_vector[q] scale_means;
  matrix[q, q] information;
  if (q > 0) {
    scale_means = rep_row_vector(1.0 / n, n) * scale_B;
    information = crossprod(scale_B - rep_matrix(scale_means, n)) / 2;
  }
  // end copy
  // Every tau2 moves with the mean of log sigma^2, so their priors inform it: a Weibull of shape
  // 1/2 has information 1/4 on the log scale. Without this, a large scale_tau2 makes a funnel.
  if (q > 0) information += 0.25 * L * scale_means' * scale_means;
  for (l in 1:scale_L)
    if (scale_order[l] > 0 && scale_k[l] < 3 + 2 * scale_cyclic[l])
      reject("Scale term ", l, " has too few columns for an autoregression.");
  int p = sum(k);
  matrix[p, p] BtB = crossprod(B);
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
  vector[4 * L] autocovariance;
  vector[p] beta;
  vector[q] alpha;
  real log_jacobian = 0;  // of eta -> beta and zeta -> alpha
  {
    vector[n] log_noise = zeros_vector(n);
    if (q > 0) {
      matrix[q, q] root = cholesky_decompose(
          information
          + precision(scale_k, scale_order, scale_cyclic, scale_tau2, scale_psi, scale_psi2));
      alpha = mdivide_right_tri_low(zeta', root)';
      log_jacobian -= sum(log(diagonal(root)));
      log_noise = scale_B * alpha;
    }

    real total = exp(log_total + mean(log_noise));  // the mean of b_i' Sigma b_i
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

    vector[n] noise = exp(log_noise);
    vector[n] signal = W * autocovariance;
    matrix[p, p] P = precision(k, order, cyclic, tau2, psi, psi2);
    // begin copy of shared/extended_beta.stanpart
    // As in the plain program, but each row weighs 1 / sigma_i^2. diag_pre_multiply would say
    // that more plainly, but stanli gives it a cost of n^2.
    vector[n] t = z .* sqrt(noise + signal);
    matrix[p, p] gram = BtB;
    if (q > 0) gram = crossprod(B .* rep_matrix(inv_sqrt(noise), p));
    matrix[p, p] C = cholesky_decompose(gram + P);
    beta = mdivide_right_tri_low((mdivide_left_tri_low(C, ((t ./ noise)' * B)') + eta)', C)';
    log_jacobian -= sum(log(diagonal(C)));
    // end copy
  }
}
model {
  tau2 ~ weibull(0.5, tau2_scale);
  beta ~ autoregressions(k, order, cyclic, tau2, psi, psi2);
  vector[n] sigma = ones_vector(n);
  if (q > 0) {
    scale_tau2 ~ weibull(0.5, tau2_scale);
    alpha ~ autoregressions(scale_k, scale_order, scale_cyclic, scale_tau2, scale_psi, scale_psi2);
    sigma = exp(scale_B * alpha / 2);
  }
  vector[n] s = inv_sqrt(square(sigma) + W * autocovariance);
  vector[n] m = s .* (B * beta);
  vector[n] sd = s .* sigma;
  z[exact] ~ normal(m[exact], sd[exact]);
  if (n_mass > 0) target += sum(log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]));

  // The Jacobians.
  target += sum(log(tau2)) + sum(log(scale_tau2)) + log_jacobian;
  target += log_stretch_slope(append_row(total_raw, append_row(odds_raw, scale_raw)));
}
generated quantities {
  vector[n] log_lik;  // the log density of z_i, or the log probability of its interval
  {
    vector[n] sigma = q > 0 ? exp(scale_B * alpha / 2) : ones_vector(n);
    vector[n] s = inv_sqrt(square(sigma) + W * autocovariance);
    // begin copy of shared/extended_log_lik.stanpart
    vector[n] m = s .* (B * beta);
    vector[n] sd = s .* sigma;
    for (i in exact) log_lik[i] = normal_lpdf(z[i] | m[i], sd[i]);
    if (n_mass > 0) log_lik[mass] = log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]);
    // end copy
  }
  // log p(z, eta, zeta | the hyperparameters), without the priors' powers of 2 pi.
  real log_joint = sum(log_lik) + autoregressions_lpdf(beta | k, order, cyclic, tau2, psi, psi2)
                   + log_jacobian + (p + q) * log(2 * pi()) / 2;
  if (q > 0)
    log_joint += autoregressions_lpdf(alpha | scale_k, scale_order, scale_cyclic, scale_tau2,
                                      scale_psi, scale_psi2);
}
