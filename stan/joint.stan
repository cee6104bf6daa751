// The joint model of pysmooth.fit: a margin h, a mean, a spread and free noise T in one posterior.
//
//   w_i = (h(g_i) - mu_i) / sigma_i        z_i = T_i(w_i) ~ normal(0, 1)
//
// g is the response on a fixed scale, such as its logarithm. h and T are increasing splines, and
// T_i leans with the row's skew and tail. Every coefficient is linear in theta, whose entries are
// independent normals. Each group of them, a component, has its own sd tau.
//
// The likelihood is log_lik, at the end of the transformed parameters, and the priors are in the
// model block. pysmooth writes the data, which end with its Laplace fit. That fit only gives the
// sampler better coordinates, and does not change the posterior. A gradient costs O(n p + p^3).
// From pysmooth (BSD-3-Clause). Use adapt_delta = 0.99.
functions {
  // An increasing spline is f(x) = the integral from 0 to x of sum_j slope_j B_j, with quadratic
  // B-splines B_j. It goes on as a line beyond its knots. Between two of them f' is a quadratic,
  // c_0 + c_1 u + c_2 u^2 for u from 0 to 1. This maps the slopes to each piece's c_power.
  matrix piece_coefficients(int power, vector knots) {
    int m = rows(knots);
    matrix[m, m + 1] at_knot = rep_matrix(0, m, m + 1);
    for (j in 1:m) {
      real before = knots[j] - knots[max(j - 1, 1)];
      real after = knots[min(j + 1, m)] - knots[j];
      at_knot[j, j:j + 1] = [after, before] / (before + after);
    }
    matrix[m - 1, m + 1] left = at_knot[1:m - 1];
    matrix[m - 1, m + 1] middle = identity_matrix(m + 1)[2:m];
    if (power == 0) return left;
    if (power == 1) return 2 * (middle - left);
    return left - 2 * middle + at_knot[2:m];
  }

  // The u of each x in every piece: 1 in those below x, and 0 in those above.
  matrix passed(vector x, vector knots) {
    int pieces = rows(knots) - 1;
    row_vector[pieces] steepness = inv(tail(knots, pieces) - head(knots, pieces))';
    return fmin(fmax(x * steepness - rep_matrix(head(knots, pieces)' .* steepness, rows(x)), 0), 1);
  }

  // The matrix that maps the slopes to f'(x).
  matrix slope_basis(vector x, vector knots) {
    matrix[rows(x), rows(knots) - 1] u = passed(x, knots);
    return rep_matrix(piece_coefficients(0, knots)[1], rows(x))
           + u * piece_coefficients(1, knots) + square(u) * piece_coefficients(2, knots);
  }

  // The matrix that maps the slopes to f(x) - f(the first knot).
  matrix rise_basis(vector x, vector knots) {
    int m = rows(knots);
    matrix[rows(x), m - 1] u = passed(x, knots);
    matrix[m - 1, m - 1] widths = diag_matrix(knots[2:m] - knots[1:m - 1]);
    matrix[rows(x), 2] beyond = append_col(fmin(x - knots[1], 0), fmax(x - knots[m], 0));
    return u * (widths * piece_coefficients(0, knots))
           + square(u) * (widths * piece_coefficients(1, knots) / 2)
           + (square(u) .* u) * (widths * piece_coefficients(2, knots) / 3)
           + beyond * identity_matrix(m + 1)[{1, m + 1}];
  }

  // The matrix that maps the slopes to f(x).
  matrix value_basis(vector x, vector knots) {
    return rise_basis(x, knots) - rep_matrix(rise_basis([0]', knots)[1], rows(x));
  }

  // The slopes of each row's T. The shape levels off at 1.5, and the slopes at 10,000, so that no
  // outlying row gets a spike of its own.
  matrix noise_slopes(vector noise, matrix shape_B, vector skew, vector tail, matrix directions) {
    matrix[rows(shape_B), cols(directions)] logs = rep_matrix(0, rows(shape_B), cols(directions));
    if (rows(noise) > 0) logs = rep_matrix(noise', rows(shape_B));
    if (rows(skew) > 0) logs += 1.5 * tanh(shape_B * append_col(skew, tail) / 1.5) * directions;
    return inv(exp(-logs) + 1e-4);
  }

  // log sigma^2: a constant, plus terms in the covariates, plus a slope times the mean.
  vector log_variance(vector mu, vector log_sigma2, matrix scale_B, vector alpha, vector power) {
    vector[rows(mu)] total = sum(log_sigma2) + sum(power) * mu;
    if (rows(alpha) > 0) total += scale_B * alpha;
    return total;
  }

  // begin copy of shared/intervals.stanfunctions
  // log P(low < z <= high) for z ~ normal(m, sd), accurate far into both tails.
  vector log_mass(vector low, vector high, vector m, vector sd) {
    vector[rows(m)] away = abs((low + high) / 2 - m);
    vector[rows(m)] half = (high - low) / 2;
    return log(erfc((away - half) ./ (sqrt2() * sd)) - erfc((away + half) ./ (sqrt2() * sd)))
           - log2();
  }

  // How many rows are only known to lie in an interval.
  int count_intervals(vector low, vector high) {
    int found = 0;
    for (i in 1:rows(low)) found += low[i] < high[i];
    return found;
  }
  // end copy
}
data {
  int<lower=1> n;
  vector<lower=0>[n] weight;
  vector[n] g_low;                        // row i lies in (g_low, g_high]; equal ends are exact
  vector[n] g_high;
  vector<lower=0, upper=1>[n] open_low;   // 1 if that end is infinite, and its g is not used
  vector<lower=0, upper=1>[n] open_high;

  // The number of coefficients in each predictor; 0 leaves it out.
  int<lower=0> k_margin;                  // the log slopes of h
  int<lower=0> k_noise;                   // the log slopes of T
  int<lower=0> k_shape;                   // of the skew, and as many of the tail
  int<lower=0, upper=1> k_power;          // the slope of log sigma^2 in mu
  int<lower=0, upper=1> k_sigma;          // the constant in log sigma^2
  int<lower=0> k_scale;
  int<lower=1> k_mean;
  matrix[n, k_shape] shape_B;
  matrix[n, k_scale] scale_B;
  matrix[n, k_mean] B;
  vector[max(k_margin - 1, 0)] h_knots;
  int<lower=2> n_T_knots;
  vector[n_T_knots] T_knots;
  matrix[2, n_T_knots + 1] directions;    // in which skew and tail move the log slopes of T

  // The coefficients, in the order above, are root * theta.
  int<lower=1> p;
  matrix[k_margin + k_noise + 2 * k_shape + k_power + k_sigma + k_scale + k_mean, p] root;
  int<lower=0> components;
  array[p] int<lower=0, upper=components> component;  // of each theta; 0 means an sd of 1
  vector<lower=0>[components] tau_scale;              // tau ~ Lomax(tau_scale, tau_tail)
  vector<lower=0>[components] tau_tail;
  // Like components form a pool, whose tau_scales are all multiplied by one unknown narrowing.
  int<lower=0> pools;
  array[components] int<lower=0, upper=pools> pool;   // 0 means none
  int<lower=1> n_narrowings;
  vector<lower=0>[n_narrowings] narrowings;
  vector[n_narrowings] log_prior_of_narrowings;

  // The Laplace fit: the log likelihood's gradient and curvature at a centre.
  vector[p] centre;
  vector[p] gradient;
  matrix[p, p] curvature;
  matrix[p, k_margin] follow;             // how the mean's thetas keep up with the slopes of h
  vector[components] log_tau_mode;
}
transformed data {
  vector[n] width = g_high - g_low + open_low + open_high;
  if (is_nan(sum(width)) || is_inf(sum(width)) || min(width) < 0)
    reject("g_low and g_high must be finite, and g_low must not be above g_high.");
  int n_mass = count_intervals(zeros_vector(n), width);
  array[n] int by_width = sort_indices_desc(width);
  array[n_mass] int mass = head(by_width, n_mass);
  array[n - n_mass] int exact = tail(by_width, n - n_mass);

  // h and T are needed at every row's upper end, and then at the lower end of each interval.
  array[n + n_mass] int row_of = append_array(linspaced_int_array(n, 1, n), mass);
  vector[n + n_mass] g = append_row(g_high, g_low[mass]);
  matrix[n + n_mass, k_margin] h_basis;
  matrix[n + n_mass, k_margin] h_slope_basis;
  if (k_margin > 0) {
    h_basis = value_basis(g, h_knots);
    h_slope_basis = slope_basis(g, h_knots);
  }
  array[8] int last = cumulative_sum(
      {k_margin, k_noise, k_shape, k_shape, k_power, k_sigma, k_scale, k_mean});
  array[p] int source;  // where each theta finds its sd in append_row(1, tau)
  for (j in 1:p) source[j] = component[j] + 1;
}
parameters {
  vector<offset=log_tau_mode>[components] log_tau;
  vector[p] eta;  // theta, standardised by its Laplace posterior given tau
}
transformed parameters {
  vector[components] tau = exp(log_tau);
  vector[p] theta;
  real log_jacobian;  // of eta -> theta
  {
    vector[p] precision = inv_square(append_row(1, tau))[source];
    matrix[p, p] C = cholesky_decompose(add_diag(curvature, precision));
    vector[p] towards_mode = mdivide_left_tri_low(C, gradient - precision .* centre);
    vector[p] step = mdivide_right_tri_low((towards_mode + eta)', C)';
    log_jacobian = -sum(log(diagonal(C)));
    // h is linear in its slopes, and the step is in their logs. The mean makes up the difference.
    // That moves some thetas by a function of the others, which has a Jacobian of 1.
    if (k_margin > 0) {
      vector[k_margin] logs = root[1:k_margin] * step;
      step += follow * (expm1(logs) - logs);
    }
    theta = centre + step;
  }
  vector[k_margin] margin;
  vector[k_noise] noise;
  vector[k_shape] skew;
  vector[k_shape] tail;
  vector[k_power] power;
  vector[k_sigma] log_sigma2;
  vector[k_scale] alpha;
  vector[k_mean] beta;
  vector[n] log_lik;  // the log density of g_i, or the log probability of its interval
  {
    vector[rows(root)] all = root * theta;
    margin = all[1:last[1]];
    noise = all[last[1] + 1:last[2]];
    skew = all[last[2] + 1:last[3]];
    tail = all[last[3] + 1:last[4]];
    power = all[last[4] + 1:last[5]];
    log_sigma2 = all[last[5] + 1:last[6]];
    alpha = all[last[6] + 1:last[7]];
    beta = all[last[7] + 1:last[8]];

    vector[n] mu = B * beta;
    vector[n] log_sigma = log_variance(mu, log_sigma2, scale_B, alpha, power) / 2;
    vector[n + n_mass] h = g;
    vector[n + n_mass] log_slope = -log_sigma[row_of];  // log dz/dg
    if (k_margin > 0) {
      h = h_basis * exp(margin);
      log_slope += log(h_slope_basis * exp(margin));
    }
    vector[n + n_mass] w = (h - mu[row_of]) ./ exp(log_sigma)[row_of];
    vector[n + n_mass] z = w;
    if (k_noise + k_shape > 0) {
      matrix[n + n_mass, n_T_knots + 1] slopes
          = noise_slopes(noise, shape_B[row_of], skew, tail, directions);
      z = rows_dot_product(value_basis(w, T_knots), slopes);
      log_slope += log(rows_dot_product(slope_basis(w, T_knots), slopes));
    }
    log_lik = log_slope[1:n] - (square(z[1:n]) + log(2 * pi())) / 2;
    if (n_mass > 0)  // an open end is moved far away
      log_lik[mass] = log_mass(z[n + 1:] - 80 * open_low[mass], z[mass] + 80 * open_high[mass],
                               zeros_vector(n_mass), ones_vector(n_mass));
  }
}
model {
  // The Lomax density is proportional to (1 + tau / scale)^-(1 + tail) / scale. Each pool's
  // narrowing is summed out.
  for (each in 1:pools) {
    vector[n_narrowings] by_narrowing = log_prior_of_narrowings;
    for (c in 1:components)
      if (pool[c] == each)
        by_narrowing -= log(narrowings)
                        + (1 + tau_tail[c]) * log1p(tau[c] ./ (tau_scale[c] * narrowings));
    target += log_sum_exp(by_narrowing);
  }
  for (c in 1:components)
    if (pool[c] == 0) target += -(1 + tau_tail[c]) * log1p(tau[c] / tau_scale[c]);
  theta ~ normal(0, append_row(1, tau)[source]);
  target += dot_product(weight, log_lik);

  target += sum(log_tau) + log_jacobian;  // the Jacobians
}
