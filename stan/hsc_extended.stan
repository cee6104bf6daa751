// hsc.stan with scale terms, point masses, or both. Read hsc.stan first.
//
//   z_i | beta, alpha ~ normal(s_i b_i' beta, s_i sigma_i)    log sigma_i^2 = w_i' alpha
//   s_i = 1 / sqrt(sigma_i^2 + b_i' Sigma b_i)
//
// alpha has the same kind of prior as beta. At a point mass, z_i is only known to lie in an
// interval. A gradient costs O(n p^2). From pysmooth (BSD-3-Clause). Use adapt_delta = 0.95.
functions {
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
  // begin copy of shared/horseshoe.stanfunctions
  // How many columns have a lambda.
  int count(array[] int k, array[] int horseshoe) {
    int found = 0;
    for (l in 1:size(k)) found += horseshoe[l] * k[l];
    return found;
  }
  // end copy

  // The diagonal of Sigma.
  vector variances(array[] int k, array[] int horseshoe, vector lambda, vector tau2) {
    vector[sum(k)] Sigma;
    for (l in 1:size(k)) {
      int end = sum(k[1:l]);
      int used = count(k[1:l], horseshoe[1:l]);
      if (horseshoe[l]) Sigma[end - k[l] + 1:end] = square(lambda[used - k[l] + 1:used]);
      else Sigma[end - k[l] + 1:end] = rep_vector(tau2[l - sum(horseshoe[1:l])], k[l]);
    }
    return Sigma;
  }

  // The log density of the hyperparameters.
  real hyperprior(array[] int k, array[] int horseshoe, vector lambda, vector tau, vector tau2,
                  real tau_scale, real tau2_scale) {
    real total = cauchy_lpdf(tau | 0, tau_scale) + weibull_lpdf(tau2 | 0.5, tau2_scale);
    for (l in 1:size(k)) {
      int used = count(k[1:l], horseshoe[1:l]);
      if (horseshoe[l])
        total += cauchy_lpdf(lambda[used - k[l] + 1:used] | 0, tau[sum(horseshoe[1:l])]);
    }
    return total;
  }
}
data {
  int<lower=1> n;
  vector[n] z;       // latent scores; at a point mass, any typical value between the next two
  vector[n] z_low;   // qnorm(P(Y < y)), with -40 for minus infinity
  vector[n] z_high;  // qnorm(P(Y <= y)), with 40 for infinity; both equal z off the masses
  int<lower=1> L;    // the mean's terms, as in hsc.stan
  array[L] int<lower=1> k;
  array[L] int<lower=0, upper=1> horseshoe;
  matrix[n, sum(k)] B;
  int<lower=0> scale_L;  // the scale's terms, likewise; there may be none
  array[scale_L] int<lower=1> scale_k;
  array[scale_L] int<lower=0, upper=1> scale_horseshoe;
  matrix[n, sum(scale_k)] scale_B;
  real<lower=0> tau_scale;
  real<lower=0> tau2_scale;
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
  if (q > 0) information = scale_information(scale_B);
  matrix[n, p] B2 = square(B);
  matrix[p, p] BtB = crossprod(B);
}
parameters {
  // The mean's log variances are relative to the mean of log sigma^2, which the data cannot see.
  vector[count(k, horseshoe)] log_lambda2;
  vector[sum(horseshoe)] log_smooth_tau2;
  vector[L - sum(horseshoe)] log_ridge_tau2;
  vector[p] eta;
  vector<lower=0>[count(scale_k, scale_horseshoe)] scale_lambda;
  vector<lower=0>[sum(scale_horseshoe)] scale_tau;
  vector<lower=0>[scale_L - sum(scale_horseshoe)] scale_tau2;
  vector[q] zeta;  // alpha, divided by roughly its conditional posterior sd
}
transformed parameters {
  vector[count(k, horseshoe)] lambda;
  vector[sum(horseshoe)] tau;
  vector[L - sum(horseshoe)] tau2;
  vector[p] beta;
  vector[q] alpha;
  real log_joint = 0;  // of z, beta and alpha, with the Jacobians of eta and zeta
  {
    vector[n] log_noise = rep_vector(0, n);
    if (q > 0) {
      vector[q] spread = variances(scale_k, scale_horseshoe, scale_lambda, scale_tau2);
      matrix[q, q] root = cholesky_decompose(add_diag(information, inv(spread)));
      alpha = mdivide_right_tri_low(zeta', root)';
      log_joint += normal_lpdf(alpha | 0, sqrt(spread)) - sum(log(diagonal(root)));
      log_noise = scale_B * alpha;
    }
    lambda = exp((log_lambda2 + mean(log_noise)) / 2);
    tau = exp((log_smooth_tau2 + mean(log_noise)) / 2);
    tau2 = exp(log_ridge_tau2 + mean(log_noise));

    vector[p] Sigma = variances(k, horseshoe, lambda, tau2);
    vector[n] noise = exp(log_noise);
    vector[n] v = noise + B2 * Sigma;
    matrix[p, p] A = BtB;
    if (q > 0) A = crossprod(diag_pre_multiply(inv_sqrt(noise), B));
    vector[n] t = z .* sqrt(v);
    matrix[p, p] C = cholesky_decompose(add_diag(A, inv(Sigma)));
    vector[p] w = mdivide_left_tri_low(C, ((t ./ noise)' * B)');
    beta = mdivide_right_tri_low((w + eta)', C)';
    vector[n] m = (B * beta) ./ sqrt(v);
    vector[n] sd = sqrt(noise ./ v);
    log_joint += normal_lpdf(z[exact] | m[exact], sd[exact]) - sum(log(diagonal(C)));
    if (n_mass > 0) log_joint += log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]);
    log_joint += normal_lpdf(beta | 0, sqrt(Sigma));
  }
}
model {
  target += log_joint + hyperprior(k, horseshoe, lambda, tau, tau2, tau_scale, tau2_scale);
  target += sum(log(lambda)) + sum(log(tau)) + sum(log(tau2));  // Jacobian of the logs
  if (q > 0)
    target += hyperprior(scale_k, scale_horseshoe, scale_lambda, scale_tau, scale_tau2,
                         tau_scale, tau2_scale);
}
