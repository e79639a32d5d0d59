// Sums in a fixed order.

// out[row, span, lane] is the sum of every `lanes`-th value of the row, from starts[span] + lane to starts[span + 1].
KERNEL add_up(const double* __restrict__ values, Index rows, Index paths, const Index* __restrict__ starts, Index spans,
              Index lanes, double* __restrict__ out) {
  const Index column = this_column(), span = column / lanes;
  if (span >= spans) return;
  const Index first = starts[span] + column % lanes, end = starts[span + 1];
  EACH_ROW(row, rows) {
    double total = 0;
#pragma unroll 8
    for (Index path = first; path < end; path += lanes) total += values[row * paths + path];
    out[row * spans * lanes + column] = total;
  }
}

// A sparse matrix times values[row, path]. Its row has the entries from starts[row] to starts[row + 1].
KERNEL mix_rows(const Index* __restrict__ starts, const Index* __restrict__ sources, const double* __restrict__ weights,
                Index rows, const double* __restrict__ values, Index paths, double* __restrict__ out) {
  const Index path = this_column();
  if (path >= paths) return;
  for (Index row = 0; row < rows; row++) {  // one thread takes them all, so a value that is read again is in cache
    double total = 0;
    for (Index entry = starts[row]; entry < starts[row + 1]; entry++)
      total += weights[entry] * values[sources[entry] * paths + path];
    out[row * paths + path] = total;
  }
}
