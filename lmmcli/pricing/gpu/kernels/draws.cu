// The Brownian motions of simulation/kernels/draws.py, on the same points.

typedef unsigned long long Word;
const Word GOLDEN = 0x9E3779B97F4A7C15ULL;

INLINE Word mix(Word x) {
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
  return x ^ (x >> 31);
}

// One coordinate of a scrambled Sobol point. `table` has the first TILE points, and then the direction integers.
INLINE unsigned sobol_bits(const unsigned* __restrict__ table, unsigned index, Word secret) {
  unsigned x = table[index % TILE];
  for (unsigned rest = index - index % TILE; rest; rest &= rest - 1) x ^= table[TILE + __ffs(rest) - 1];
  x ^= x * 0x6C50B47Cu;
  x = (x + (unsigned)secret) * ((unsigned)mix(secret) | 1u);
  x ^= x * 0xB82F1E52u;
  x ^= x * 0xC7AFE638u;
  return __brev(x ^ (unsigned)(secret >> 32));
}

INLINE unsigned random_bits(unsigned index, unsigned antithetic, Word secret) {
  const unsigned bits = (unsigned)(mix(secret + (index >> antithetic) * GOLDEN) >> 32);
  return index & antithetic ? ~bits : bits;
}

// The normal quantile of (bits + 1/2) / 2^32. It is found from the nearer end, so both tails keep their digits.
INLINE double normal_of(unsigned bits) {
  const bool is_upper = bits >> 31;
  const unsigned from_end = is_upper ? ~bits : bits;
  const double lower = SINGLE_DRAWS ? (double)normcdfinvf((from_end + 0.5f) * (1 / 4294967296.0f))
                                    : normcdfinv((from_end + 0.5) * (1 / 4294967296.0));
  return is_upper ? -lower : lower;
}

// Fill draws[row, path], which starts as zeros, by the recipe. The launch has a row for each block of paths.
KERNEL draw(const Draw* __restrict__ recipe, Index steps, const unsigned* __restrict__ tables, Index dimensions,
            Index table_length, Index antithetic, const Block* __restrict__ blocks, Index block_count, Index paths,
            double* draws) {
  const Index place = this_column();
  EACH_ROW(number, block_count) {
    const Block block = blocks[number];
    if (place >= block.count) continue;
    const unsigned index = (unsigned)(block.start + place);
    const Column<double> rows = {draws + block.column + place, paths};
    for (int step = 0; step < (int)steps; step++) {
      const Draw& one = recipe[step];
      const Word secret = mix(block.key + (one.dimension + 1) * GOLDEN);
      const unsigned bits = one.dimension < dimensions ? sobol_bits(tables + one.dimension * table_length, index, secret)
                                                       : random_bits(index, (unsigned)antithetic, secret);
      const double mean = one.from_left * rows[one.left] + one.from_right * rows[one.right];
      rows[one.row] = mean + one.deviation * normal_of(bits);
    }
  }
}
