// hsc.stan with scale terms, point masses, or both. Read hsc.stan first.
//
//   z ~ normal(s .* (B * beta), s .* sigma)     s_i = 1 / sqrt(sigma_i^2 + b_i' Sigma b_i)
//   log sigma^2 = scale_B * alpha
//
// alpha has the same kind of prior as beta. At a point mass, z_i is only known to lie in an
// interval. A gradient costs O(n p^2). From pysmooth (BSD-3-Clause). Use adapt_delta = 0.95.
functions {
  // begin copy of shared/horseshoe.stanfunctions
  // How many columns have a lambda.
  int count(array[] int k, array[] int horseshoe) {
    int found = 0;
    for (l in 1:size(k)) found += horseshoe[l] * k[l];
    return found;
  }

  // The smooth that each lambda belongs to.
  array[] int smooth_of(array[] int k, array[] int horseshoe) {
    array[count(k, horseshoe)] int found;
    for (l in 1:size(k)) {
      int last = count(k[1:l], horseshoe[1:l]);
      if (horseshoe[l]) found[last - k[l] + 1:last] = rep_array(sum(horseshoe[1:l]), k[l]);
    }
    return found;
  }

  // Where each column finds its variance in append_row(square(lambda), tau2).
  array[] int source_of(array[] int k, array[] int horseshoe) {
    array[sum(k)] int found;
    for (l in 1:size(k)) {
      int lambdas = count(k[1:l], horseshoe[1:l]);
      int ridge = count(k, horseshoe) + l - sum(horseshoe[1:l]);
      for (j in 1:k[l]) found[sum(k[1:l]) - k[l] + j] = horseshoe[l] ? lambdas - k[l] + j : ridge;
    }
    return found;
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
  // begin copy of shared/finite.stanpart
  if (is_nan(sum(z)) || is_inf(sum(z))) reject("z must be finite, so F(y) cannot be 0 or 1.");
  if (is_nan(sum(B)) || is_inf(sum(B))) reject("B must be finite.");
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
  int p = sum(k);
  matrix[n, p] B2 = square(B);
  matrix[p, p] BtB = crossprod(B);
  array[count(k, horseshoe)] int smooth = smooth_of(k, horseshoe);
  array[p] int source = source_of(k, horseshoe);
  array[count(scale_k, scale_horseshoe)] int scale_smooth = smooth_of(scale_k, scale_horseshoe);
  array[q] int scale_source = source_of(scale_k, scale_horseshoe);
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
  vector[p] variance;        // the diagonal of Sigma
  vector[q] scale_variance;  // the same for alpha
  vector[p] beta;
  vector[q] alpha;
  real log_jacobian = 0;     // of eta -> beta and zeta -> alpha
  {
    vector[n] log_noise = zeros_vector(n);
    if (q > 0) {
      scale_variance = append_row(square(scale_lambda), scale_tau2)[scale_source];
      matrix[q, q] root = cholesky_decompose(add_diag(information, inv(scale_variance)));
      alpha = mdivide_right_tri_low(zeta', root)';
      log_jacobian -= sum(log(diagonal(root)));
      log_noise = scale_B * alpha;
    }
    lambda = exp((log_lambda2 + mean(log_noise)) / 2);
    tau = exp((log_smooth_tau2 + mean(log_noise)) / 2);
    tau2 = exp(log_ridge_tau2 + mean(log_noise));
    variance = append_row(square(lambda), tau2)[source];

    vector[n] noise = exp(log_noise);
    vector[n] signal = B2 * variance;
    matrix[p, p] P = diag_matrix(inv(variance));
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
  tau ~ cauchy(0, tau_scale);
  lambda ~ cauchy(0, tau[smooth]);
  tau2 ~ weibull(0.5, tau2_scale);
  beta ~ normal(0, sqrt(variance));
  vector[n] sigma = ones_vector(n);
  if (q > 0) {
    scale_tau ~ cauchy(0, tau_scale);
    scale_lambda ~ cauchy(0, scale_tau[scale_smooth]);
    scale_tau2 ~ weibull(0.5, tau2_scale);
    alpha ~ normal(0, sqrt(scale_variance));
    sigma = exp(scale_B * alpha / 2);
  }
  vector[n] s = inv_sqrt(square(sigma) + B2 * variance);
  vector[n] m = s .* (B * beta);
  vector[n] sd = s .* sigma;
  z[exact] ~ normal(m[exact], sd[exact]);
  if (n_mass > 0) target += sum(log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]));

  target += sum(log(lambda)) + sum(log(tau)) + sum(log(tau2)) + log_jacobian;  // the Jacobians
}
generated quantities {
  vector[n] log_lik;  // the log density of z_i, or the log probability of its interval
  {
    vector[n] sigma = q > 0 ? exp(scale_B * alpha / 2) : ones_vector(n);
    vector[n] s = inv_sqrt(square(sigma) + B2 * variance);
    // begin copy of shared/extended_log_lik.stanpart
    vector[n] m = s .* (B * beta);
    vector[n] sd = s .* sigma;
    for (i in exact) log_lik[i] = normal_lpdf(z[i] | m[i], sd[i]);
    if (n_mass > 0) log_lik[mass] = log_mass(z_low[mass], z_high[mass], m[mass], sd[mass]);
    // end copy
  }
  // log p(z, eta, zeta | the hyperparameters)
  real log_joint = sum(log_lik) + normal_lpdf(beta | 0, sqrt(variance)) + log_jacobian;
  if (q > 0) log_joint += normal_lpdf(alpha | 0, sqrt(scale_variance));
}
