// The horseshoe copula smoother of Klein and Smith, with any number of additive terms.
//
//   z_i | beta ~ normal(s_i b_i' beta, s_i)     s_i = 1 / sqrt(1 + b_i' Sigma b_i)
//   beta       ~ multi_normal(0, Sigma)         Sigma is diagonal
//
// In a smooth, beta_j has sd lambda_j ~ half-Cauchy(0, tau), with one tau a term. In a ridge
// term, every beta_j has variance tau2. A gradient costs O(n p + p^3).
// From pysmooth (BSD-3-Clause). Sample with adapt_delta = 0.95.
functions {
  // begin copy of shared/horseshoe.stanfunctions
  // How many columns have a lambda.
  int count(array[] int k, array[] int horseshoe) {
    int found = 0;
    for (l in 1:size(k)) found += horseshoe[l] * k[l];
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
  int p = sum(k);
  int n_tau = sum(horseshoe);
  int n_lambda = count(k, horseshoe);
  array[n_lambda] int tau_of;  // the smooth that each lambda belongs to
  array[p] int source;         // where each column finds its variance in [lambda^2, tau2]
  {
    int column = 0;
    int j = 0;
    for (l in 1:L) {
      int smooths = sum(horseshoe[1:l]);
      for (each in 1:k[l]) {
        column += 1;
        j += horseshoe[l];
        source[column] = horseshoe[l] ? j : n_lambda + l - smooths;
        if (horseshoe[l]) tau_of[j] = smooths;
      }
    }
  }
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
  vector[p] beta;
  real log_joint;  // log p(z, beta | lambda, tau2), with the Jacobian of eta -> beta
  {
    vector[p] Sigma = append_row(square(lambda), tau2)[source];
    vector[n] v = 1 + B2 * Sigma;  // 1 / s^2
    vector[n] t = z .* sqrt(v);
    vector[p] r = (t' * B)';
    matrix[p, p] C = cholesky_decompose(add_diag(BtB, inv(Sigma)));
    vector[p] w = mdivide_left_tri_low(C, r);
    beta = mdivide_right_tri_low((w + eta)', C)';
    // The bracket is |t - B beta|^2 + beta' inverse(Sigma) beta, with the square completed.
    log_joint = 0.5 * (sum(log(v)) - sum(log(Sigma))) - sum(log(diagonal(C)))
                - 0.5 * (dot_self(t) - dot_self(w) + dot_self(eta));
  }
}
model {
  target += log_joint;
  target += cauchy_lpdf(lambda | 0, tau[tau_of]);
  target += sum(log(lambda)) + sum(log1m(damping * inv_logit(lambda_raw - knee)));  // Jacobian
  tau ~ cauchy(0, tau_scale);
  tau2 ~ weibull(0.5, tau2_scale);
}
