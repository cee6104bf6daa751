// What predict.stan adds to psc.stan, before margin.stan.
data {
  int<lower=1> n_new;
  matrix[n_new, sum(k)] B_new;
}
generated quantities {
  vector[n_new] z_new;
  {
    matrix[p, p] Sigma = inverse(precision(k, order, cyclic, tau2, psi, psi2));
    vector[n_new] signal = rows_dot_product(B_new * Sigma, B_new);  // b' Sigma b
    vector[n_new] s = inv_sqrt(1 + signal);
    z_new = to_vector(normal_rng(s .* (B_new * beta), s));
  }
}
