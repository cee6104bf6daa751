// The last step of every predict.stan, which `pysmooth export-stan` writes: a model's program,
// then the blocks of its file in this folder, and then these.
functions {
  // The broken line through (xs, ys), for increasing xs. It is level beyond its ends.
  real interpolate(real x, vector xs, vector ys) {
    int low = 1;
    int high = rows(xs);
    if (x <= xs[low]) return ys[low];
    if (x >= xs[high]) return ys[high];
    while (high - low > 1) {
      int middle = (low + high) %/% 2;
      if (x < xs[middle]) high = middle;
      else low = middle;
    }
    return ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low]);
  }
}
data {
  // The margin, as a table from the latent score to y.
  int<lower=2> n_margin;
  vector[n_margin] margin_z;
  vector[n_margin] margin_y;
  int<lower=0, upper=1> whole;          // 1 if y is then rounded up to a whole number
  vector<lower=0>[n_new] exposure_new;  // it multiplies y; ones in a model with none
}
generated quantities {
  vector[n_new] y_new;  // one predictive draw for each new row, in the units of y
  for (i in 1:n_new) {
    real y = interpolate(z_new[i], margin_z, margin_y);
    y_new[i] = exposure_new[i] * (whole ? ceil(y) : y);
  }
}
