// What predict.stan adds to joint.stan, before margin.stan.
data {
  int<lower=1> n_new;
  matrix[n_new, k_shape] shape_B_new;
  matrix[n_new, k_scale] scale_B_new;
  matrix[n_new, k_mean] B_new;
  row_vector[n_T_knots + 1] least_slopes;  // a floor under T's slopes where no residual lies
}
transformed data {
  // T and h are inverted by interpolation on these grids.
  vector[501] w_grid = sinh(linspaced_vector(501, -7, 7));
  matrix[501, n_T_knots + 1] T_on_grid = value_basis(w_grid, T_knots);
  matrix[n_margin, k_margin] h_on_grid;
  if (k_margin > 0) h_on_grid = value_basis(margin_z, h_knots);
}
generated quantities {
  vector[n_new] z_new;  // on the scale g, which is the latent score of the margin's table
  {
    vector[n_new] mu = B_new * beta;
    vector[n_new] sigma = exp(log_variance(mu, log_sigma2, scale_B_new, alpha, power) / 2);
    matrix[n_new, n_T_knots + 1] slopes = noise_slopes(noise, shape_B_new, skew, tail, directions);
    vector[n_margin] h = k_margin > 0 ? h_on_grid * exp(margin) : margin_z;
    for (i in 1:n_new) {
      real w = std_normal_rng();
      if (k_noise + k_shape > 0)
        w = interpolate(w, T_on_grid * fmax(slopes[i], least_slopes)', w_grid);
      z_new[i] = interpolate(mu[i] + sigma[i] * w, h, margin_z);
    }
  }
}
