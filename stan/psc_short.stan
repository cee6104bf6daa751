// The P-spline copula smoother of Klein and Smith as the paper writes it: the place to start
// editing. It takes the data of psc.stan, on any basis, but no cyclic or second-order terms.
//
// The sampler moves beta / sqrt(tau2). A term that the data fix well then makes a funnel, so a
// strong signal or many rows bring divergences. psc.stan has the same posterior without the
// funnel. Use adapt_delta = 0.95. From pysmooth (BSD-3-Clause).
functions {
  // Term l's block of Sigma: tau2 psi^|i - j| / (1 - psi^2), with psi = 0 in a ridge.
  matrix covariance(int l, array[] int k, array[] int order, vector tau2, vector psi) {
    real rho = order[l] ? psi[sum(order[1:l])] : 0;
    vector[k[l]] by_lag = rep_vector(tau2[l] / (1 - rho^2), k[l]);
    for (j in 2:k[l]) by_lag[j] = rho * by_lag[j - 1];
    matrix[k[l], k[l]] Sigma;
    for (i in 1:k[l]) for (j in 1:k[l]) Sigma[i, j] = by_lag[abs(i - j) + 1];
    return Sigma;
  }
}
data {
  int<lower=1> n;
  vector[n] z;                              // latent scores, qnorm(F(y))
  int<lower=1> L;                           // number of terms
  array[L] int<lower=1> k;                  // columns in each term
  array[L] int<lower=0, upper=1> order;     // 0: ridge; 1: a smooth, with an AR(1) prior
  array[L] int<lower=0, upper=0> cyclic;    // only psc.stan takes cyclic terms
  matrix[n, sum(k)] B;                      // the terms side by side
  real<lower=0> tau2_scale;                 // usually 2.5
  vector<lower=-1, upper=1>[2] psi_bounds;  // usually 0.01, 0.99
}
transformed data {
  array[sum(k)] int term;  // of each column
  for (l in 1:L) term[sum(k[1:l]) - k[l] + 1:sum(k[1:l])] = rep_array(l, k[l]);
}
parameters {
  vector<lower=0>[L] tau2;
  vector<lower=psi_bounds[1], upper=psi_bounds[2]>[sum(order)] psi;  // uniform
  vector<multiplier=sqrt(tau2)[term]>[sum(k)] beta;
}
transformed parameters {
  vector[n] v = ones_vector(n);  // 1 + b_i' Sigma b_i
  for (l in 1:L) {
    matrix[n, k[l]] B_l = block(B, 1, sum(k[1:l]) - k[l] + 1, n, k[l]);
    v += rows_dot_product(B_l * covariance(l, k, order, tau2, psi), B_l);
  }
}
model {
  tau2 ~ weibull(0.5, tau2_scale);
  for (l in 1:L) {
    vector[k[l]] beta_l = segment(beta, sum(k[1:l]) - k[l] + 1, k[l]);
    beta_l ~ multi_normal(zeros_vector(k[l]), covariance(l, k, order, tau2, psi));
  }
  vector[n] s = inv_sqrt(v);
  z ~ normal(s .* (B * beta), s);
}
generated quantities {
  vector[n] log_lik;
  for (i in 1:n) log_lik[i] = normal_lpdf(z[i] | B[i] * beta / sqrt(v[i]), inv_sqrt(v[i]));
}
