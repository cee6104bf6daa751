// The horseshoe copula smoother of Klein and Smith as the paper writes it: the place to start
// editing. It takes the data of hsc.stan.
//
// beta is sampled as it is, so each small lambda makes a funnel, and some transitions diverge on
// most data. hsc.stan has the same posterior without the funnels. From pysmooth (BSD-3-Clause).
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
  array[L + 1] int before = zeros_int_array(L + 1);  // the lambdas that come before each term
  for (l in 1:L) before[l + 1] = before[l] + horseshoe[l] * k[l];
}
parameters {
  vector<lower=0>[before[L + 1]] lambda;     // the sd of each column of a smooth
  vector<lower=0>[sum(horseshoe)] tau;       // the scale of each smooth
  vector<lower=0>[L - sum(horseshoe)] tau2;  // the variance of each ridge term
  vector[sum(k)] beta;
}
transformed parameters {
  vector[sum(k)] variance;  // the diagonal of Sigma
  for (l in 1:L) {
    int last = sum(k[1:l]);
    if (horseshoe[l]) variance[last - k[l] + 1:last] = square(segment(lambda, before[l] + 1, k[l]));
    else variance[last - k[l] + 1:last] = rep_vector(tau2[l - sum(horseshoe[1:l])], k[l]);
  }
}
model {
  tau ~ cauchy(0, tau_scale);
  for (l in 1:L)
    if (horseshoe[l]) segment(lambda, before[l] + 1, k[l]) ~ cauchy(0, tau[sum(horseshoe[1:l])]);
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
