// What predict.stan adds to hsc.stan, before margin.stan.
data {
  int<lower=1> n_new;
  matrix[n_new, sum(k)] B_new;
}
generated quantities {
  vector[n_new] z_new;
  {
    vector[n_new] signal = square(B_new) * variance;  // b' Sigma b
    vector[n_new] s = inv_sqrt(1 + signal);
    z_new = to_vector(normal_rng(s .* (B_new * beta), s));
  }
}
