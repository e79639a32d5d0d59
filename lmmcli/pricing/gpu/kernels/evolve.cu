// A thread takes one path through all of a plan's nodes, and observes it: see simulation/kernels/evolve.py.
//
// Its state is two frames in the thread's own memory, one for the main chain and one for the side chain in hand, and
// then the bonds. A frame has the rows of simulation/kernels/layout.py, except that rate i stays in row FRONT + i.
// So a step is taken in place. The state is double, and each rate's relative move is `Real`.

const bool IN_SINGLE = sizeof(Real) == sizeof(float);

INLINE float ratio(float top, float bottom) { return __fdividef(top, bottom); }
INLINE double ratio(double top, double bottom) { return top / bottom; }

// When a rate was first held at a bound, and the lowest such rate.
struct Held {
  double time, rate;
};

// The running sums of the exponent, which start from the Brownian increment; and their changes under the corrector.
struct Running {
  Real shocks[FACTORS], changes[FACTORS];
};

// How one rate takes part in a step.
struct Part {
  Real fade;    // its loadings' multiple
  Real length;  // of I, as its variance sees it
  Real own;     // one if it enters its own drift
  Real feed;    // the weight of its q in the later rates' drifts
  Real noise;   // what the fade adds to its exponent
};

struct Stepper {
  const Vols* vols;  // [rate], in the node's period
  const Rate* rates;
  Real corrector;
  double time;
  Running sums;
  Held& held;

  // Rate plus shift, x, after the step. With q = x / (pole + x), the exponent is a . shocks + (q - 1/2) variance.
  INLINE double moved(double x, int index, const Part& part) {
    const Vols vol = vols[index];
    Real shock = 0, earlier = 0;
#pragma unroll
    for (int f = 0; f < FACTORS; f++) {
      shock += vol.loadings[f] * sums.shocks[f];
      earlier += vol.loadings[f] * sums.changes[f];
    }
    const Real level = (Real)x, q = ratio(level, vol.pole + level), variance = vol.variance * part.length;
    const Real exponent = part.fade * shock + part.noise + variance * (part.own * q - (Real)0.5);
    Real change = 0;  // of q, times the corrector's weight
    double after = x;
    bool is_ordinary = false;
    if (IN_SINGLE) {  // x' = x + x m, so that rounding is a share of the move and not of x
      const float predicted = expm1f(exponent), guess = level + level * predicted;
      change = corrector * (ratio(guess, (float)vol.pole + guess) - q);
      const float y = part.fade * earlier + part.own * variance * change;
      const float corrected = y * (1 + y * (0.5f + y * (1.0f / 6 + y * (1.0f / 24))));
      after = x + x * (double)(predicted + corrected * (1 + predicted));
      is_ordinary = (fabsf(exponent) <= (float)LARGEST_EXPONENT) & (fabsf(y) <= (float)LARGEST_CORRECTION) &
                    (guess <= (float)HIGHEST) & (guess - (float)LARGEST_CORRECTION * fabsf(guess) > vol.clear_above);
    }
    if (!is_ordinary) {
      const Rate& rate = rates[index];
      const double guess = grown(x, exponent, rate);
      change = corrector * (Real)(guess / (rate.pole + guess) - q);
      after = grown(guess, part.fade * earlier + part.own * variance * change, rate);
      if (after >= CEILING || fmin(after, guess) <= rate.lowest)
        held = {fmin(held.time, time), fmin(held.rate, (double)index)};
    }
#pragma unroll
    for (int f = 0; f < FACTORS; f++) {
      sums.shocks[f] += vol.loadings[f] * (part.feed * q);
      sums.changes[f] += vol.loadings[f] * (part.feed * change);
    }
    return after;
  }

  INLINE static double grown(double x, double exponent, const Rate& rate) {
    return fmin(fmax(x * exp(fmin(fmax(exponent, -600.0), 600.0)), rate.lowest), CEILING);
  }
};

// Set a side node's motions by a bridge, in I, to the end of the main step. That step has fixed the integral of an
// overnight rate's fade too. Its three parts are the noise up to the node, the noise after it, and the motions'
// bridge along the rate's direction. Each takes its share of what the three, as drawn, miss.
INLINE void bridge_motions(const Node& node, const Stretch& step, const Stretch& rest, const Vols& running, Rows draws,
                           const double* from, double* to) {
  const double share = step.elapsed / (step.elapsed + rest.elapsed), deviation = sqrt(share * rest.elapsed);
  double normals[FACTORS], tilt = 0, along = 0, square = 1e-300;
#pragma unroll
  for (int f = 0; f < FACTORS; f++) {
    normals[f] = f < node.width ? draws[node.noise + f] : 0.0;
    along += running.loadings[f] * normals[f];
    square += (double)running.loadings[f] * running.loadings[f];
  }
  if (OVERNIGHT) {
    const double whole = node.side == 1 ? draws[node.motion + FACTORS] : from[FADE_LEFT];
    const double early = draws[node.noise + FACTORS], late = draws[node.noise + FACTORS + 1];
    const double between = (step.mean - rest.mean) * deviation, per_length = 1 / sqrt(square);
    const double total = sqrt(step.spread * step.spread + rest.spread * rest.spread + between * between) + 1e-150;
    const double drawn = step.spread * early + rest.spread * late + between * per_length * along;
    const double miss = (whole - drawn / total) / total;
    to[FADE] = early + step.spread * miss;
    to[FADE_LEFT] = late + rest.spread * miss;
    tilt = between * miss * per_length;
  }
#pragma unroll
  for (int f = 0; f < FACTORS; f++) {
    const double before = from[f - HEADER], pull = share * (draws[node.motion + f] - before);
    to[f - HEADER] = f < node.width ? before + pull + deviation * (normals[f] + running.loadings[f] * tilt) : before;
  }
}

// Evolve a node's rates and its bank account. `from` and `to` point at ROLLED, and may be the same.
INLINE void step_rates(const Node& node, const Stretch& step, Stepper& stepper, const double* from, double* to) {
  const int period = (int)node.period, stop = (int)node.stop;
  const Real elapsed = (Real)step.elapsed, fade = (Real)step.mean, spread = (Real)step.spread;
  const double front = from[FRONT + period];
  double accruing = node.from_inside ? from[ACCRUING] : front;
  if (OVERNIGHT) {  // a term rate has fixed
    const Real noise = (Real)(sqrt((double)stepper.vols[period].variance) * step.spread * to[FADE]);
    accruing = stepper.moved(accruing, period, {fade, fade * fade * elapsed + spread * spread, 1, fade * elapsed, noise});
  }
  to[ACCRUING] = accruing;
  if (node.inside) to[FRONT + period] = stepper.moved(front, period, {1, elapsed, 0, 0, 0});  // the stub
  double coming = from[FRONT + period + 1];  // read a rate ahead, so that no step waits for memory
  for (int index = period + 1; index < stop; index++) {
    const double x = coming;
    coming = from[FRONT + index + 1];
    to[FRONT + index] = stepper.moved(x, index, {1, elapsed, 1, elapsed, 0});
  }
  const Rate& ended = stepper.rates[period];
  to[ROLLED] = node.inside ? from[ROLLED] : fmax(from[ROLLED] / (ended.base + ended.accrual * accruing), FLOOR);
}

// bonds[0] is the bank account's price of the node's unit, the bond in bonds[1]. The later grid bonds follow.
INLINE void fill_bonds(const Node& node, const Rate* rates, const double* frame, double* bonds) {
  const int front = (int)node.front, count = (int)node.bonds;
  bonds[0] = frame[ROLLED];
  if (node.inside) {
    const Rate& rate = rates[front];
    bonds[0] *= (rate.base + rate.accrual * frame[FRONT + front]) / (rate.base + rate.accrual * frame[ACCRUING]);
  }
  double bond = bonds[1] = 1;
  for (int j = 0; j < count; j++) {
    const Rate& rate = rates[front + j];
    bond *= 1 / (rate.base + rate.accrual * frame[FRONT + front + j]);  // the division need not wait for the last bond
    bonds[j + 2] = bond = bond > FLOOR ? bond : FLOOR;
  }
}

// A bundle is a few of a node's sums, side by side, so that a bond is read once for them all.
INLINE void add_bundle(const Bundle& bundle, const int* places, const Weights* weights, const double* state,
                       Column<double> out) {
  double totals[BUNDLE] = {};
  const int end = bundle.end;
#pragma unroll 4
  for (int entry = bundle.first; entry < end; entry++) {
    const double value = state[places[entry]];
    const Weights of = weights[entry];
#pragma unroll
    for (int s = 0; s < BUNDLE; s++) totals[s] += of.sums[s] * value;
  }
#pragma unroll
  for (int s = 0; s < BUNDLE; s++) {
    const int row = bundle.rows[s];
    if (row >= 0) out[row] = bundle.fresh[s] ? totals[s] : out[row] + totals[s];
  }
}

// `roots` is a snapshot, [row, path] or [row, 1]. A node's first_sum and last_sum count bundles. `held` is [2, path].
KERNEL evolve(const Node* __restrict__ nodes, Index node_count, const Vols* __restrict__ vols,
              const Rate* __restrict__ rates, Index rate_count, double corrector, const Bundle* __restrict__ bundles,
              const int* __restrict__ places, const Weights* __restrict__ weights,
              const VarianceStep* __restrict__ variance_steps, Index variance_step_count, double kappa, double eps,
              Index driver_row, Index stride, const double* __restrict__ variances,
              const double* __restrict__ all_draws, const double* __restrict__ roots, Index root_rows, Index root_paths,
              Index paths, double* __restrict__ values, double* __restrict__ held_out) {
  const Index path = this_column();
  if (path >= paths) return;
  const Rows draws = {all_draws + path, paths}, root = {roots + (root_paths > 1 ? path : 0), root_paths};
  const Variance z = {variance_steps, (int)variance_step_count, {variances + (STOCHASTIC ? path : 0), paths},
                      {all_draws + driver_row * paths + path, paths}, kappa, eps};
  double state[2 * FRAME + MOST_RATES + 2];
  double *const main = state + HEADER, *const side = main + FRAME, *const bonds = state + 2 * FRAME;
  for (int row = -HEADER; row < FRONT; row++) {
    main[row] = row < FACTORS - HEADER ? 0.0 : root[row + HEADER - FACTORS];
    side[row] = 0;
  }
  for (int j = 0, first = HEADER - FACTORS + FRONT; j < nodes[0].stop - nodes[0].front; j++)
    main[FRONT + nodes[0].front + j] = first + j < root_rows ? root[first + j] : 0.0;

  Held held = {NEVER, NEVER};
  for (int number = 0; number < (int)node_count; number++) {
    const Node& node = nodes[number];
    const double* const from = node.side > 1 ? side : main;
    double* const to = node.side ? side : main;
    if (number) {
      Stepper stepper = {vols + node.period * rate_count, rates, (Real)corrector, node.time, {}, held};
      const int first = (int)node.variance_step;
      const Stretch step = measure(z, first, node.start, node.time, rates[node.period]);
      double before[FACTORS];
#pragma unroll
      for (int f = 0; f < FACTORS; f++) before[f] = from[f - HEADER];
      if (node.side) {
        const Stretch rest = measure(z, first, node.time, node.main_end, rates[node.period]);
        bridge_motions(node, step, rest, stepper.vols[node.period], draws, from, to);
      } else {
        for (int f = 0; f < node.width; f++) to[f - HEADER] = draws[node.motion + f];
        if (OVERNIGHT) to[FADE] = draws[node.motion + FACTORS];
      }
#pragma unroll
      for (int f = 0; f < FACTORS; f++) stepper.sums.shocks[f] = (Real)(to[f - HEADER] - before[f]);
      if (STOCHASTIC) observe_variance(node, z, step.elapsed, draws, node.noise + stride, from, to);
      step_rates(node, step, stepper, from, to);
    }
    if (node.last_sum > node.first_sum) fill_bonds(node, rates, to, bonds);
    for (int bundle = (int)node.first_sum; bundle < (int)node.last_sum; bundle++)
      add_bundle(bundles[bundle], places, weights, state, {values + path, paths});
  }
  held_out[path] = held.time;
  held_out[paths + path] = held.rate;
}
