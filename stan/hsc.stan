// The horseshoe copula smoother of Klein and Smith, with any number of additive terms.
//
//   z ~ normal(s .* (B * beta), s)      s_i = 1 / sqrt(1 + b_i' Sigma b_i)
//   beta ~ multi_normal(0, Sigma)       Sigma is diagonal
//
// In a smooth, beta_j has sd lambda_j ~ half-Cauchy(0, tau), with one tau a term. In a ridge
// term, every beta_j has variance tau2. A gradient costs O(n p + p^3). Use adapt_delta = 0.95.
//
// Read the data block and the model block first: they are the model. The transformed parameters
// only give the sampler better coordinates. An edit to the model block needs no edit there.
// hsc_short.stan is the same model without them. From pysmooth (BSD-3-Clause).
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
}
data {
  int<lower=1> n;
  vector[n] z;                               // latent scores, qnorm(F(y))
  int<lower=1> L;                            // number of terms
  array[L] int<lower=1> k;                   // columns in each term
  array[L] int<lower=0, upper=1> horseshoe;  // 1: a smooth, on any basis; 0: ridge
  matrix[n, sum(k)] B;                       // the terms side by side
  real<lower=0> tau_scale;                   // tau ~ half-Cauchy(0, tau_scale); usually 1
  real<lower=0> tau2_scale;                  // tau2 ~ weibull(0.5, tau2_scale); usually 2.5
}
transformed data {
  // begin copy of shared/finite.stanpart
  if (is_nan(sum(z)) || is_inf(sum(z))) reject("z must be finite, so F(y) cannot be 0 or 1.");
  if (is_nan(sum(B)) || is_inf(sum(B))) reject("B must be finite.");
  // end copy
  int p = sum(k);
  int n_tau = sum(horseshoe);
  int n_lambda = count(k, horseshoe);
  array[n_lambda] int smooth = smooth_of(k, horseshoe);
  array[p] int source = source_of(k, horseshoe);
  matrix[n, p] B2 = square(B);
  matrix[p, p] BtB = crossprod(B);

  // Far in lambda_j's Cauchy tail, lambda_j^2 b_ij^2 starts to make v_i uneven, and the log
  // likelihood falls like -lambda_j^4 sum_i b_ij^4 / v^2. Steps in log(lambda) diverge at that
  // wall, so past a knee log(lambda) rises at a quarter of the pace of lambda_raw. The knee need
  // only be roughly right, and does not change the posterior.
  real damping = 0.75;
  real knee_above = 1;  // in log(lambda), from where that fall is 1; lower knees slow the mixing
  vector[n_lambda] knee;
  {
    vector[p] Btz = (z' * B)';
    // s^2 = 1 / v is about the residual variance of a ridge regression of z on B.
    real s2 = (dot_self(z) - dot_product(Btz, mdivide_left_spd(add_diag(BtB, 1), Btz))) / n;
    for (j in 1:p) {
      real fall = square(s2) * dot_self(B2[:, j]) + machine_precision();  // a column may be empty
      if (source[j] <= n_lambda) knee[source[j]] = knee_above - log(fall) / 4;
    }
  }
}
parameters {
  vector[n_lambda] lambda_raw;
  vector<lower=0>[n_tau] tau;
  vector<lower=0>[L - n_tau] tau2;
  // beta, standardised by its conditional posterior. Both beta itself and beta / lambda diverge.
  vector[p] eta;
}
transformed parameters {
  vector[n_lambda] lambda = exp(lambda_raw - damping * log1p_exp(lambda_raw - knee));
  vector[p] variance = append_row(square(lambda), tau2)[source];  // the diagonal of Sigma
  vector[p] beta;
  real log_jacobian;  // of eta -> beta
  {
    // With t = z / s and C C' = B'B + inverse(Sigma), beta's conditional posterior has mean
    // inverse(C C') B't and covariance inverse(C C').
    vector[n] t = z .* sqrt(1 + B2 * variance);
    matrix[p, p] C = cholesky_decompose(add_diag(BtB, inv(variance)));
    beta = mdivide_right_tri_low((mdivide_left_tri_low(C, (t' * B)') + eta)', C)';
    log_jacobian = -sum(log(diagonal(C)));
  }
}
model {
  tau ~ cauchy(0, tau_scale);
  lambda ~ cauchy(0, tau[smooth]);
  tau2 ~ weibull(0.5, tau2_scale);
  beta ~ normal(0, sqrt(variance));
  vector[n] s = inv_sqrt(1 + B2 * variance);  // 1 / sqrt(1 + b_i' Sigma b_i)
  z ~ normal(s .* (B * beta), s);

  // The Jacobians.
  target += sum(log(lambda)) + sum(log1m(damping * inv_logit(lambda_raw - knee))) + log_jacobian;
}
generated quantities {
  vector[n] log_lik;  // log p(z_i | beta, lambda, tau2)
  {
    vector[n] s = inv_sqrt(1 + B2 * variance);
    vector[n] m = s .* (B * beta);
    for (i in 1:n) log_lik[i] = normal_lpdf(z[i] | m[i], s[i]);
  }
  // log p(z, eta | lambda, tau2), without the powers of 2 pi.
  real log_joint = sum(log_lik) + normal_lpdf(beta | 0, sqrt(variance)) + log_jacobian
                   + (n + p) * log(2 * pi()) / 2;
}
