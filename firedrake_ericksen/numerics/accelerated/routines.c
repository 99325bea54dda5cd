/* The few loops over vertices that NumPy and PETSc have no quick way to write. Arrays are stored row after row. */

#define INLINE static inline __attribute__((always_inline))

/* The position of each pair of a cell's nodes in compressed rows, or -1. */
void find_entries(long cells, long corners, const int *nodes, const int *starts, const int *columns, int *found) {
  for (long cell = 0; cell < cells; cell++, nodes += corners)
    for (int i = 0; i < corners; i++)
      for (int j = 0; j < corners; j++) {
        int k = starts[nodes[i]];
        while (k < starts[nodes[i] + 1] && columns[k] != nodes[j]) k++;
        *found++ = k < starts[nodes[i] + 1] ? k : -1;
      }
}

/* The least cosine, or its absolute value, between the rows at two corners of each cell. */
void least_cosines(long cells, long corners, const int *nodes, long width, const double *n, long absolute,
                   double *least) {
  for (long cell = 0; cell < cells; cell++, nodes += corners) {
    double lowest = 1e300;
    for (int i = 0; i < corners; i++)
      for (int j = 0; j < i; j++) {
        const double *a = n + nodes[i] * width, *b = n + nodes[j] * width;
        double cosine = a[0] * b[0] + a[1] * b[1] + (width > 2 ? a[2] * b[2] : 0);
        cosine = absolute ? __builtin_fabs(cosine) : cosine;
        lowest = cosine < lowest ? cosine : lowest;
      }
    least[cell] = lowest;
  }
}

/* Columns from one array to another, each with its own distance between rows. */
INLINE void copy_rows(long count, int width, const double *restrict from, long from_row, double *restrict to,
                      long to_row, double factor) {
  for (long i = 0; i < count; i++)
    for (int a = 0; a < width; a++) to[i * to_row + a] = factor * from[i * from_row + a];
}

void copy_columns(long count, long width, const double *from, long from_row, double *to, long to_row,
                  const double *factor) {
  if (width == 1) copy_rows(count, 1, from, from_row, to, to_row, *factor);
  else if (width == 3) copy_rows(count, 3, from, from_row, to, to_row, *factor);
  else copy_rows(count, width, from, from_row, to, to_row, *factor);
}

/* out_i = M_i x_i, for matrices of a height and a width, and the same with their transposes. */
INLINE void blocks_of(long count, int height, int width, int down, int across, const double *restrict blocks,
                      const double *restrict x, double *restrict out) {
  for (long i = 0; i < count; i++, blocks += height * width, x += width)
    for (int a = 0; a < height; a++) {
      double sum = 0;
      for (int b = 0; b < width; b++) sum += blocks[a * down + b * across] * x[b];
      *out++ = sum;
    }
}

/* With sizes that it knows, the compiler unrolls the inner loops. */
#define SHAPE(H, W)                                               \
  if (height == H && width == W) {                                \
    if (transposed) blocks_of(count, W, H, 1, W, blocks, x, out); \
    else blocks_of(count, H, W, W, 1, blocks, x, out);            \
    return;                                                       \
  }

void multiply_blocks(long count, long height, long width, long transposed, const double *blocks, const double *x,
                     double *out) {
  SHAPE(3, 3) SHAPE(4, 3) SHAPE(6, 3) SHAPE(height, width)
}

/* y += A x, from the upper triangle of a symmetric A whose blocks are stored column by column. */
INLINE void symmetric_rows(long rows, int size, const int *starts, const int *columns, const double *restrict blocks,
                           const double *restrict x, double *restrict y) {
  for (long i = 0; i < rows; i++) {
    double sum[size];
    for (int a = 0; a < size; a++) sum[a] = 0;
    for (long k = starts[i]; k < starts[i + 1]; k++) {
      const long j = columns[k];
      for (int b = 0; b < size; b++) {
        double mirrored = 0;
        for (int a = 0; a < size; a++) {
          sum[a] += blocks[(k * size + b) * size + a] * x[j * size + b];
          mirrored += blocks[(k * size + b) * size + a] * x[i * size + a];
        }
        if (j != i) y[j * size + b] += mirrored;
      }
    }
    for (int a = 0; a < size; a++) y[i * size + a] += sum[a];
  }
}

void add_symmetric_product(long rows, long size, const int *starts, const int *columns, const double *blocks,
                           const double *x, double *y) {
  if (size == 3) symmetric_rows(rows, 3, starts, columns, blocks, x, y);
  else if (size == 2) symmetric_rows(rows, 2, starts, columns, blocks, x, y);
  else symmetric_rows(rows, size, starts, columns, blocks, x, y);
}

/* out_k = sum of T_ijk a_i b_j in each row, for a tensor whose last axis is padded to eight. */
typedef double eight __attribute__((vector_size(64), aligned(8)));

INLINE void bilinear_rows(long count, int first, int second, int width, const eight *tensor, const double *a,
                          long a_row, const double *b, long b_row, double *restrict out) {
  for (long row = 0; row < count; row++, a += a_row, b += b_row, out += width) {
    eight total = {0};
    for (int i = 0; i < first; i++) {
      eight inner = {0};
      for (int j = 0; j < second; j++) inner += tensor[i * second + j] * b[j];
      total += a[i] * inner;
    }
    for (int k = 0; k < width; k++) out[k] = total[k];
  }
}

#define SIZES(FIRST, SECOND, WIDTH)                          \
  if (first == FIRST && second == SECOND && width == WIDTH) \
    return bilinear_rows(count, FIRST, SECOND, WIDTH, tensor, a, a_row, b, b_row, out);

void bilinear(long count, long first, long second, long width, const eight *tensor, const double *a, long a_row,
              const double *b, long b_row, double *out) {
  SIZES(3, 3, 5) SIZES(3, 5, 3) SIZES(5, 5, 5) SIZES(first, second, width)
}

/* Rows of (s, n), and of their variations. */
INLINE void tangent_rows(long count, int width, const double *restrict values, const char *free,
                         const double *restrict vectors, double *restrict out) {
  for (long i = 0; i < count; i++, values += width, vectors += width, out += width) {
    double normal = 0;
    for (int a = 1; a < width; a++) normal += vectors[a] * values[a];
    for (int a = 0; a < width; a++) out[a] = free[i] ? vectors[a] - (a ? normal * values[a] : 0) : 0;
  }
}

void tangent_part(long count, long width, const double *values, const char *free, const double *vectors, double *out) {
  if (width == 4) tangent_rows(count, 4, values, free, vectors, out);
  else tangent_rows(count, width, values, free, vectors, out);
}

/* Gauss-Seidel and products for the rows of x, which hold LANES right sides side by side. */
#define MULTIGRID(NAME, LANES)                                                                                     \
  INLINE void row_##NAME(NAME *sum, int first, int last, const int *columns, const double *values, const NAME *x) { \
    NAME odd = {0}, even = {0};                                                                                    \
    for (; first + 1 < last; first += 2) {                                                                         \
      even += values[first] * x[columns[first]];                                                                   \
      odd += values[first + 1] * x[columns[first + 1]];                                                            \
    }                                                                                                              \
    if (first < last) even += values[first] * x[columns[first]];                                                   \
    *sum = even + odd;                                                                                             \
  }                                                                                                                \
  /* out = base + factor A x, in the rows that are listed, or else in all. */                                      \
  void add_product_##LANES(long rows, const int *listed, const int *starts, const int *columns,                    \
                           const double *values, long factor, const NAME *x, const NAME *base, NAME *out) {        \
    for (long row = 0; row < rows; row++) {                                                                        \
      const long i = listed ? listed[row] : row;                                                                   \
      NAME sum;                                                                                                    \
      row_##NAME(&sum, starts[row], starts[row + 1], columns, values, x);                                          \
      out[i] = base ? base[i] + (double)factor * sum : (double)factor * sum;                                       \
    }                                                                                                              \
  }                                                                                                                \
  /* Solves (D + T) x = b for a triangle T, from the top or from the bottom. */                                    \
  void sweep_##LANES(long rows, const int *starts, const int *columns, const double *values, long backwards,       \
                     const double *inverse_diagonal, const NAME *b, NAME *x) {                                     \
    for (long step = 0; step < rows; step++) {                                                                     \
      const long i = backwards ? rows - 1 - step : step;                                                           \
      NAME sum;                                                                                                    \
      row_##NAME(&sum, starts[i], starts[i + 1], columns, values, x);                                              \
      x[i] = inverse_diagonal[i] * (b[i] - sum);                                                                   \
    }                                                                                                              \
  }

typedef double two __attribute__((vector_size(16), aligned(8)));
typedef double four __attribute__((vector_size(32), aligned(8)));

MULTIGRID(double, 1)
MULTIGRID(two, 2)
MULTIGRID(four, 4)
MULTIGRID(eight, 8)
