// An exercise rule, as in pricing/exercise/regression_kernels.py. The arrays are those of `ExerciseData`.

const int VALUE_TERMS = (REGRESSORS + 1) * (REGRESSORS + 2) / 2;
const int TERMS = VALUE_TERMS + SHOCK_TERMS + REGRESSORS + (RANDOM_VARIANCE ? VARIANCE_TERMS : 0);

// Every kernel here starts with these arguments. `is_open` is read only if the deal `may_end` by itself.
#define SHOWN                                                                                                      \
  const double* __restrict__ outcomes, const double* __restrict__ deflators, const double* __restrict__ regressors, \
      const double* __restrict__ shocks, const double* __restrict__ variance, const double* __restrict__ is_open,  \
      Index may_end, Index linear, double owner, Index dates, Index paths
#define PATH_OF_SHOWN(path) \
  {outcomes, deflators, regressors, shocks, variance, is_open, may_end != 0, linear != 0, owner, (int)dates, paths, path}

// A path at the start of a stretch: its whitened regressors, and its bin.
struct Place {
  double z[REGRESSORS];
  int bin;
};

struct Path {
  const double *outcomes, *deflators, *regressors, *shocks, *variance, *is_open;
  bool may_end, linear;
  double owner;
  int dates;
  Index paths, path;

  INLINE double at(const double* array, Index row) const { return array[row * paths + path]; }
  INLINE double regressor(int which, int date) const { return at(regressors, (Index)which * dates + date); }
  INLINE bool has_ended(int date) const { return may_end && !(at(is_open, date) > 0); }

  INLINE bool worth_considering(int date) const {
    if (may_end || !linear) return !has_ended(date);
    return regressor(0, date) > 0 && regressor(0, date) >= regressor(1, date);
  }

  INLINE Place locate(const Coordinates& coordinates, int stretch) const {
    double seen[REGRESSORS];
    Place place;
#pragma unroll
    for (int d = 0; d < REGRESSORS; d++) seen[d] = regressor(d, stretch ? stretch - 1 : 0);
#pragma unroll
    for (int i = 0; i < REGRESSORS; i++) {
      double total = -coordinates.offsets[i];
#pragma unroll
      for (int d = 0; d < REGRESSORS; d++) total += coordinates.whitener[i][d] * seen[d];
      place.z[i] = fmin(fmax(total, -REACH), REACH);
    }
    place.bin = 0;
#pragma unroll
    for (int edge = 0; edge < MOST_BINS - 1; edge++) place.bin += place.z[0] > coordinates.edges[edge];
    return place;
  }

  // Hand each term of the quadratic to `take`, in order.
  template <class Take> INLINE void value_terms(const Place& place, Take& take) const {
    take(1.0);
#pragma unroll
    for (int i = 0; i < REGRESSORS; i++) {
      take(place.z[i]);
#pragma unroll
      for (int j = 0; j <= i; j++) take(place.z[i] * place.z[j]);
    }
  }

  // The same of the control: Hermite polynomials in the three shocks, and then the variance's surprises.
  template <class Take> INLINE void control_terms(const Place& place, int stretch, Take& take) const {
    const double first = at(shocks, SHOCKS * stretch), second = at(shocks, SHOCKS * stretch + 1), lead = place.z[0];
    const double mean_variance = RANDOM_VARIANCE ? at(variance, VARIANCE_SHOCKS * stretch) : 1.0;
    const double square = first * first - (first != 0 ? mean_variance : 0.0);
    take(first);
    take(first * lead * lead);
    take(second);
    take(second * lead);
    take(at(shocks, SHOCKS * stretch + 2));
    take(square);
    take(square * lead);
    take(first * second);
    take(second * second - (second != 0 ? mean_variance : 0.0));
    take(first * (first * first - 3 * mean_variance));
#pragma unroll
    for (int i = 0; i < REGRESSORS; i++) take(first * place.z[i]);
#pragma unroll
    for (int row = 1; RANDOM_VARIANCE && row < VARIANCE_SHOCKS; row++) {
      const double surprise = at(variance, VARIANCE_SHOCKS * stretch + row);
      take(surprise);
      take(surprise * lead);
      take(surprise * first);
    }
  }

  struct Weighted {
    const double* weight;
    double total;
    INLINE void operator()(double term) { total += *weight++ * term; }
  };

  // `weights` is [bin, term], for the stretch that follows the date.
  INLINE bool stops(int date, const Place& place, const double* weights) const {
    if (!worth_considering(date)) return false;
    if (linear && date == dates - 1) return true;  // nothing follows, so a gain is taken
    Weighted waiting = {weights + place.bin * TERMS, 0.0};
    value_terms(place, waiting);
    return owner * waiting.total < 0;
  }

  // The control's gain over a stretch, in today's money.
  INLINE double control(int stretch, const Place& place, const double* weights) const {
    Weighted gain = {weights + place.bin * TERMS + VALUE_TERMS, 0.0};
    control_terms(place, stretch, gain);
    return stretch ? gain.total * at(deflators, stretch - 1) : gain.total;
  }
};

// Follow each path from the start of a stretch, with no stop there. out is [3, path]: the stop, value and control.
KERNEL walk(SHOWN, const Coordinates* __restrict__ coordinates, const double* __restrict__ weights, Index start,
            double* __restrict__ out) {
  const Path path = PATH_OF_SHOWN(this_column());
  if (path.path >= paths) return;
  int stop = path.dates;
  double controls = 0;
  for (int stretch = (int)start; stretch <= path.dates; stretch++) {
    const Place place = path.locate(coordinates[stretch], stretch);
    const double* const fit = weights + (Index)stretch * MOST_BINS * TERMS;
    if (stretch > start && path.stops(stretch - 1, place, fit)) {
      stop = stretch - 1;
      break;
    }
    controls += path.control(stretch, place, fit);
  }
  out[path.path] = stop;
  out[paths + path.path] = path.at(outcomes, stop);
  out[2 * paths + path.path] = controls;
}

// out[date, path] is STOP where the rule would, REGRESS where it only considers that, and otherwise WAIT.
KERNEL decide(SHOWN, const Coordinates* __restrict__ coordinates, const double* __restrict__ weights,
              int* __restrict__ out) {
  const Path path = PATH_OF_SHOWN(this_column());
  if (path.path >= paths) return;
  EACH_ROW(row, dates) {
    const int date = (int)row;
    const Place place = path.locate(coordinates[date + 1], date + 1);
    const bool stops = path.stops(date, place, weights + (row + 1) * MOST_BINS * TERMS);
    out[row * paths + path.path] = stops ? STOP : path.worth_considering(date) ? REGRESS : WAIT;
  }
}

struct Written {
  double* next;
  INLINE void operator()(double term) { *next++ = term; }
};

// For `count` paths from `first`, set terms[path, TERMS + 1], with the target last; and the bins, or -1 once ended.
KERNEL set_terms(SHOWN, const Coordinates* __restrict__ coordinates, Index stretch, const double* __restrict__ waiting,
                 Index first, Index count, double* __restrict__ terms, int* __restrict__ bins) {
  const Index own = this_column();
  if (own >= count) return;
  const Path path = PATH_OF_SHOWN(first + own);
  const Place place = path.locate(*coordinates, (int)stretch);
  Written row = {terms + own * (TERMS + 1)};
  path.value_terms(place, row);
  path.control_terms(place, (int)stretch, row);
  row(waiting[path.path]);
  bins[own] = stretch && path.has_ended((int)stretch - 1) ? -1 : place.bin;
}

// grams[slice, bin, pair] is the sum, over a slice's paths in that bin, of the product of a pair of terms.
KERNEL add_products(const double* __restrict__ terms, const int* __restrict__ bins, Index count,
                    const int* __restrict__ pairs, Index pair_count, Index slices, double* __restrict__ grams) {
  const Index pair = this_column();
  if (pair >= pair_count) return;
  const int left = pairs[pair], right = pairs[pair_count + pair];
  EACH_ROW(slice, slices) {
    double totals[MOST_BINS] = {};
    const Index end = (slice + 1) * count / slices;
    for (Index path = slice * count / slices; path < end; path++)
      if (bins[path] >= 0) totals[bins[path]] += terms[path * (TERMS + 1) + left] * terms[path * (TERMS + 1) + right];
    for (int bin = 0; bin < MOST_BINS; bin++) grams[(slice * MOST_BINS + bin) * pair_count + pair] = totals[bin];
  }
}

// Take each path's value back through a date. Set which stop, and what waiting realises at the date before.
KERNEL step_back(SHOWN, const Coordinates* __restrict__ coordinates, const double* __restrict__ weights, Index date,
                 double* __restrict__ values, double* __restrict__ waiting, int* __restrict__ stops) {
  const Path path = PATH_OF_SHOWN(this_column());
  if (path.path >= paths) return;
  const int stretch = (int)date + 1;
  const Place place = path.locate(*coordinates, stretch);
  const bool stop = path.stops((int)date, place, weights);
  const double value = stop ? path.at(outcomes, date) : values[path.path] - path.control(stretch, place, weights);
  stops[path.path] = stop;
  values[path.path] = value;
  waiting[path.path] = date ? (value - path.at(outcomes, date - 1)) / path.at(deflators, date - 1) : value;
}
