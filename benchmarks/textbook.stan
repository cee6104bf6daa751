// The baseline: the PSC as one would first write it. Centred beta, dense B, default NUTS.
// It takes the data of stan/psc.stan, for ridge terms and open AR(1) smooths.
data {
  int n;
  vector[n] z;
  int L;
  array[L] int k;
  array[L] int order;
  matrix[n, sum(k)] B;
}
transformed data {
  array[L] int last = cumulative_sum(k);
  matrix[n, 4 * L] W = rep_matrix(0, n, 4 * L);
  for (l in 1:L) {
    for (d in 0:3 * order[l]) {
      int first = last[l] - k[l] + 1;
      W[:, 4 * l - 3 + d] = (1 + (d > 0))
                            * rows_dot_product(B[:, first:last[l] - d], B[:, first + d:last[l]]);
    }
  }
}
parameters {
  vector<lower=0>[L] tau2;
  vector<lower=0.01, upper=0.99>[sum(order)] psi;
  vector[sum(k)] beta;
}
model {
  vector[4 * L] lags;
  for (l in 1:L) {
    int first = last[l] - k[l] + 1;
    real rho = order[l] ? psi[sum(order[1:l])] : 0;
    lags[4 * l - 3:4 * l] = tau2[l] / (1 - rho^2) * [1, rho, rho^2, rho^3]';
    beta[first] ~ normal(0, sqrt(lags[4 * l - 3]));
    if (k[l] > 1) beta[first + 1:last[l]] ~ normal(rho * beta[first:last[l] - 1], sqrt(tau2[l]));
  }
  vector[n] s = inv_sqrt(1 + W * lags);
  tau2 ~ weibull(0.5, 2.5);
  z ~ normal(s .* (B * beta), s);
}
