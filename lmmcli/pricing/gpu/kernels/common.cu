// What every kernel starts with. Names in capitals, and structs, come from Python: see `Card.kernels`.
//
// Arrays are [row, path]. No thread reads what another writes, and none uses shared memory or an atomic. So digits
// repeat, and the tests can build this source for the CPU and run it a thread at a time.

typedef long long Index;

#define KERNEL extern "C" __global__ void
#define INLINE __device__ __forceinline__

// A launch has a thread for each column, and takes its rows in turns, as a grid has few.
INLINE Index this_column() { return blockIdx.x * (Index)blockDim.x + threadIdx.x; }
#define EACH_ROW(row, rows) for (Index row = blockIdx.y; row < (rows); row += gridDim.y)

// One path's column of an array.
template <class Number> struct Column {
  Number* top;
  Index paths;
  INLINE Number& operator[](Index row) const { return top[row * paths]; }
};
typedef Column<const double> Rows;
