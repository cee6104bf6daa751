// The horseshoe copula smoother of Klein and Smith as the paper writes it: the place to start
// editing. It takes the data of hsc.stan. Use adapt_delta = 0.95.
//
// The sampler moves beta / its prior sd. A coefficient that the data fix well then makes a funnel,
// so a strong signal or many rows bring divergences. hsc.stan has the same posterior without the
// funnel. From pysmooth (BSD-3-Clause).
data {
  int<lower=1> n;
  vector[n] z;                               // latent scores, qnorm(F(y))
  int<lower=1> L;                            // number of terms
  array[L] int<lower=1> k;                   // columns in each term
  array[L] int<lower=0, upper=1> horseshoe;  // 1: a smooth, on any basis; 0: ridge
  matrix[n, sum(k)] B;                       // the terms side by side
  real<lower=0> tau_scale;                   // usually 1
  real<lower=0> tau2_scale;                  // usually 2.5
}
transformed data {
  int n_lambda = 0;
  array[sum(k)] int smooth = zeros_int_array(sum(k));  // the smooth of each lambda, then zeros
  array[sum(k)] int source;  // where each column finds its sd in append_row(sqrt(tau2), lambda)
  for (l in 1:L) {
    for (j in sum(k[1:l]) - k[l] + 1:sum(k[1:l])) {
      n_lambda += horseshoe[l];
      if (horseshoe[l]) smooth[n_lambda] = sum(horseshoe[1:l]);
      source[j] = horseshoe[l] ? L - sum(horseshoe) + n_lambda : l - sum(horseshoe[1:l]);
    }
  }
}
parameters {
  vector<lower=0>[n_lambda] lambda;          // the sd of each column of a smooth
  vector<lower=0>[sum(horseshoe)] tau;       // the scale of each smooth
  vector<lower=0>[L - sum(horseshoe)] tau2;  // the variance of each ridge term
  vector<multiplier=append_row(sqrt(tau2), lambda)[source]>[sum(k)] beta;
}
transformed parameters {
  vector[sum(k)] variance = append_row(tau2, square(lambda))[source];  // the diagonal of Sigma
}
model {
  tau ~ cauchy(0, tau_scale);
  lambda ~ cauchy(0, tau[smooth[1:n_lambda]]);
  tau2 ~ weibull(0.5, tau2_scale);
  beta ~ normal(0, sqrt(variance));
  vector[n] s = inv_sqrt(1 + square(B) * variance);  // 1 / sqrt(1 + b_i' Sigma b_i)
  z ~ normal(s .* (B * beta), s);
}
generated quantities {
  vector[n] log_lik;
  for (i in 1:n) {
    real s = inv_sqrt(1 + square(B[i]) * variance);
    log_lik[i] = normal_lpdf(z[i] | s * B[i] * beta, s);
  }
}
