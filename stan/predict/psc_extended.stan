// What predict.stan adds to psc_extended.stan, before margin.stan.
data {
  int<lower=1> n_new;
  matrix[n_new, sum(k)] B_new;
  matrix[n_new, sum(scale_k)] scale_B_new;
}
generated quantities {
  vector[n_new] z_new;
  {
    matrix[p, p] Sigma = inverse(precision(k, order, cyclic, tau2, psi, psi2));
    vector[n_new] signal = rows_dot_product(B_new * Sigma, B_new);  // b' Sigma b
    vector[n_new] sigma = q > 0 ? exp(scale_B_new * alpha / 2) : ones_vector(n_new);
    vector[n_new] s = inv_sqrt(square(sigma) + signal);
    z_new = to_vector(normal_rng(s .* (B_new * beta), s .* sigma));
  }
}
