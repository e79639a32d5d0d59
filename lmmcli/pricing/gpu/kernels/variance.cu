// The stochastic variance z and its integral I, as in simulation/kernels/variance.py.

// What a unit more of z now adds to I over a time: (1 - exp(-kappa t)) / kappa.
INLINE double decayed_time(double kappa, double length) { return kappa > 0 ? -expm1(-kappa * length) / kappa : length; }

// Andersen's quadratic-exponential step. `decay` is exp(-kappa t), and `scale` is eps^2 times the decayed time.
INLINE double stepped_variance(double before, double decay, double scale, double normal) {
  const double mean = fmax(before * decay + (1 - decay), 1e-100);
  const double variance = scale * (before * decay + (1 - decay) / 2);
  if (variance <= 1.5 * mean * mean) {
    const double centre = sqrt(fmax(mean * mean - variance / 2, 0.0));
    const double root = sqrt(centre) + normal * sqrt(fmax(mean - centre, 0.0));
    return root * root;
  }
  const double chance = 2 * mean * mean / (mean * mean + variance);
  return fmax(log(chance / normcdf(-normal)), 0.0) * mean / chance;
}

// One path of the variance.
struct Variance {
  const VarianceStep* steps;  // the last one only holds the end of the one before
  int step_count;
  Rows levels;  // z as each step starts
  Rows driver;  // its Brownian motion then
  double kappa, eps;

  INLINE double speed(int step) const { return fmax((levels[step] + levels[step + 1]) / 2, SLOWEST); }
};

// What passes between two times, for the fade g of an overnight rate.
struct Stretch {
  double elapsed;  // the growth of I
  double mean;     // integral of g dI / integral of dI
  double spread;   // the root of the integral of (g - mean)^2 dI
};

// `start` lies in the variance's step `first`. With no stochastic variance, I is the time.
INLINE Stretch measure(const Variance& z, int first, double start, double end, const Rate& running) {
  const double middle = (start + end) / 2, slope = OVERNIGHT ? running.per_year : 0.0;
  const double at_middle = (running.end - middle) * slope, length = end - start;
  if (!STOCHASTIC) return {length, at_middle, OVERNIGHT ? slope * length * sqrt(length / 12) : 0.0};
  double elapsed = 0, moment = 0, square = 0;  // about the fade at the middle, so that little cancels
  for (int step = first; step < z.step_count && z.steps[step].time < end; step++) {
    const double early = fmax(z.steps[step].time, start), late = fmin(z.steps[step + 1].time, end);
    const double span = fmax(late - early, 0.0), part = span * z.speed(step);
    const double offset = (middle - (early + late) / 2) * slope;
    elapsed += part;
    moment += part * offset;
    square += part * (offset * offset + span * slope * span * slope * (1.0 / 12));
  }
  if (!OVERNIGHT) return {elapsed, 0.0, 0.0};
  return {elapsed, at_middle + moment / elapsed, sqrt(fmax(square - moment * moment / elapsed, 0.0))};
}

// Set a node's VOLATILITY, INTEGRAL and surprises. `noise` is the row of a side node's own normal for the variance.
INLINE void observe_variance(const Node& node, const Variance& z, double elapsed, Rows draws, Index noise,
                             const double* from, double* to) {
  // A step's surprise counts as soon as the step has begun. These two sums are as at the end of the last such step.
  double in_level = 0, in_integral = 0;
  int step = (int)node.variance_step;
  if (z.steps[step].time < node.start - SAME) step++;
  for (; z.steps[step].time < node.time - SAME; step++) {
    const VarianceStep& one = z.steps[step];
    const double surprise = z.levels[step + 1] - (z.levels[step] * one.decay + (1 - one.decay));
    in_integral += one.decayed_time * in_level + surprise * one.length / 2;
    in_level = one.decay * in_level + surprise;
  }
  const double length = node.time - node.start, since = node.time - z.steps[step].time;
  const double carried = decayed_time(z.kappa, length), late = decayed_time(z.kappa, since);
  const double earlier = from[SURPRISE];
  to[INTEGRAL] = from[INTEGRAL] + elapsed;
  to[INTEGRAL_SURPRISE] = from[INTEGRAL_SURPRISE] + carried * earlier + in_integral + late * in_level;
  to[SURPRISE] = (1 - z.kappa * carried) * earlier + (1 - z.kappa * late) * in_level;

  double level = z.levels[step];
  if (since <= -SAME) {  // inside a step: a shorter one, on the bridged normal
    const VarianceStep& whole = z.steps[--step];
    const double part = node.time - whole.time, decayed = decayed_time(z.kappa, part);
    const double normal = sqrt(part) / whole.length * (z.driver[step + 1] - z.driver[step]) +
                          sqrt(1 - part / whole.length) * draws[noise];
    level = stepped_variance(z.levels[step], 1 - z.kappa * decayed, z.eps * z.eps * decayed, normal);
  }
  to[VOLATILITY] = sqrt(level);
}

// Fill levels[time, path] on from the first row, and give the motions in `draws` the variance I.
KERNEL vary(const VarianceStep* __restrict__ steps, const Index* __restrict__ main_points, Index main_steps, double eps,
            Index driver_row, Index stride, Index paths, double* __restrict__ draws, double* __restrict__ variances) {
  const Index path = this_column();
  if (path >= paths) return;
  const Column<double> rows = {draws + path, paths}, levels = {variances + path, paths};
  double level = levels[0], driver = 0, drawn[FACTORS] = {}, motions[FACTORS] = {};
  for (Index main = 1; main <= main_steps; main++) {
    const int first = (int)main_points[main - 1], last = (int)main_points[main];
    double elapsed = 0;
    for (int step = first; step < last; step++) {
      const VarianceStep& one = steps[step];
      const double before = level, next_driver = rows[driver_row + step + 1];
      const double normal = (next_driver - driver) * one.per_deviation;
      levels[step + 1] = level = stepped_variance(before, one.decay, eps * eps * one.decayed_time, normal);
      elapsed += one.length * fmax((before + level) / 2, SLOWEST);
      driver = next_driver;
    }
    const double root_speed = sqrt(elapsed / (steps[last].time - steps[first].time));
#pragma unroll
    for (int f = 0; f < FACTORS; f++) {
      const double now = rows[main * stride + f];
      rows[main * stride + f] = motions[f] += root_speed * (now - drawn[f]);
      drawn[f] = now;
    }
  }
}
