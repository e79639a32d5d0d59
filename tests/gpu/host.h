// What CUDA gives a kernel, so that g++ can build the same source. `launch` then runs it a thread at a time.
#include <math.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)

static struct { unsigned x, y; } gridDim, blockDim, blockIdx, threadIdx;

inline int __ffs(int x) { return __builtin_ffs(x); }
inline float __fdividef(float top, float bottom) { return top / bottom; }
inline unsigned __brev(unsigned x) {
  unsigned reversed = 0;
  for (int bit = 0; bit < 32; bit++, x >>= 1) reversed = reversed << 1 | (x & 1);
  return reversed;
}

inline double normcdf(double x) { return erfc(-x * M_SQRT1_2) / 2; }

// For chances up to a half: Abramowitz and Stegun's 26.2.23, and two of Halley's steps.
inline double normcdfinv(double chance) {
  const double t = sqrt(-2 * log(chance));
  double x = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t;
  for (int step = 0; step < 2; step++) {
    const double miss = (normcdf(x) - chance) * sqrt(2 * M_PI) * exp(x * x / 2);
    x -= miss / (1 + x * miss / 2);
  }
  return x;
}
inline float normcdfinvf(float chance) { return (float)normcdfinv(chance); }

// A letter for each type of argument: NumPy's own for a number, and its capital for an array. Records are bytes.
template <class T> const char letter = '?';
template <> const char letter<long long> = 'l';
template <> const char letter<double> = 'd';
template <class T> const char letter<T*> = 'R';
template <class T> const char letter<const T*> = letter<T*>;
template <> const char letter<double*> = 'D';
template <> const char letter<long long*> = 'L';
template <> const char letter<int*> = 'I';
template <> const char letter<unsigned*> = 'U';

template <class... Arguments> const char* letters(void (*)(Arguments...)) {
  static const char text[] = {letter<Arguments>..., 0};
  return text;
}

// Threads run last first, so that one which needed an earlier thread's work would show.
template <class... Arguments> struct Launch {
  void (*kernel)(Arguments...);
  void operator()(Arguments... arguments) const {
    for (blockIdx.y = gridDim.y; blockIdx.y--;)
      for (blockIdx.x = gridDim.x; blockIdx.x--;)
        for (threadIdx.x = blockDim.x; threadIdx.x--;) kernel(arguments...);
  }
  struct Given {
    Given(Launch launch, Arguments... arguments) { launch(arguments...); }
  };
};

template <class... Arguments> void launch(void (*kernel)(Arguments...), const unsigned* sizes, void** arguments) {
  gridDim = {sizes[0], sizes[1]};
  blockDim = {sizes[2], 1};
  typename Launch<Arguments...>::Given{{kernel}, *(Arguments*)*arguments++...};  // braces keep the order
}

#define EXPORT(kernel)                                                  \
  extern "C" const char* letters_##kernel() { return letters(kernel); } \
  extern "C" void launch_##kernel(const unsigned* sizes, void** arguments) { launch(kernel, sizes, arguments); }
