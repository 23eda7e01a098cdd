/* The smoother and the grid transfers of a multigrid cycle, for matrices of dense blocks.

   The entry points call inlined loops with constant block sizes where they can, so that the
   compiler unrolls those loops for the usual sizes. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED_FOR(i, n) _Pragma("GCC unroll 7") for (int i = 0; i < (n); i++)
#define LARGEST_SMALL_BLOCK 7 /* unknowns at a node, as in multigrid.py */

/* A matrix in block compressed sparse rows. Block row i has the blocks from start[i] up to
   start[i + 1]. Each is row-major, in single precision. */
#define BLOCK_ROWS int64_t rows, const int32_t *start, const int32_t *column, const float *blocks

/* sum += sign B x, for the blocks B of row i, which are `height` by `width`. */
INLINE void add_row_product(BLOCK_ROWS, int height, int width, int64_t i, double sign,
                            const double *x, double *restrict sum) {
  for (int64_t k = start[i]; k < start[i + 1]; k++) {
    const float *B = blocks + k * height * width;
    const double *x_j = x + (int64_t)width * column[k];
    UNROLLED_FOR(a, height) {
      double product = 0;
      UNROLLED_FOR(c, width) product += B[a * width + c] * x_j[c];
      sum[a] += sign * product;
    }
  }
}

/* y += sign B^T x_i, for the blocks B of row i, which are `height` by `width`. */
INLINE void add_transposed_product(BLOCK_ROWS, int height, int width, int64_t i, double sign,
                                   const double *restrict x_i, double *restrict y) {
  for (int64_t k = start[i]; k < start[i + 1]; k++) {
    const float *B = blocks + k * height * width;
    double *y_j = y + (int64_t)width * column[k];
    UNROLLED_FOR(c, width) {
      double product = 0;
      UNROLLED_FOR(a, height) product += B[a * width + c] * x_i[a];
      y_j[c] += sign * product;
    }
  }
}

/* The loop of `sweep`. */
INLINE void sweep_rows(BLOCK_ROWS, int size, const double *inverse, const double *weight,
                       double *x, double *r, int backward) {
  for (int64_t n = 0; n < rows; n++) {
    const int64_t i = backward ? rows - 1 - n : n;
    double sum[LARGEST_SMALL_BLOCK];
    double x_i[LARGEST_SMALL_BLOCK];
    UNROLLED_FOR(a, size) sum[a] = r[size * i + a];
    add_row_product(rows, start, column, blocks, size, size, i, -1, x, sum);
    UNROLLED_FOR(a, size) {
      double solved = 0;
      UNROLLED_FOR(c, size) solved += inverse[(size * i + a) * size + c] * sum[c];
      x_i[a] = weight[i] * solved + (backward ? (1 - weight[i]) * x[size * i + a] : 0);
    }
    UNROLLED_FOR(a, size) {
      x[size * i + a] = x_i[a];
      r[size * i + a] = (1 - weight[i]) * sum[a];
    }
    add_transposed_product(rows, start, column, blocks, size, size, i, -1, x_i, r);
  }
}

/* One damped block Gauss-Seidel sweep for a symmetric matrix with `size` unknowns at a node, which
   must not exceed LARGEST_SMALL_BLOCK.

   Only the blocks below the diagonal are given, and each serves also as its transpose. `inverse`
   has the inverted diagonal blocks, and `weight` a damping factor for each node. On entry r is the
   right-hand side. A forward sweep starts from x = 0 and leaves the residual in r. A `backward`
   sweep improves the given x and leaves nothing of use in r. */
double sweep(BLOCK_ROWS, int64_t size, const double *inverse, const double *weight, double *x,
             double *r, int64_t backward) {
#define SWEEP(n) sweep_rows(rows, start, column, blocks, n, inverse, weight, x, r, backward)
  if (size == 1) SWEEP(1);
  else if (size == 3) SWEEP(3);
  else if (size == 6) SWEEP(6);
  else SWEEP(size);
  return 0;
}

/* The same as `sweep`, for any number of unknowns at a node. It does not share `sweep_rows`, since
   without arrays of a fixed size that loop is 10% slower for 4 and 7 unknowns. */
double sweep_large_blocks(BLOCK_ROWS, int64_t size, const double *inverse, const double *weight,
                          double *x, double *r, int64_t backward) {
  double sum[size];
  for (int64_t n = 0; n < rows; n++) {
    const int64_t i = backward ? rows - 1 - n : n;
    double *x_i = x + size * i;
    double *r_i = r + size * i;
    for (int a = 0; a < size; a++) sum[a] = r_i[a];
    add_row_product(rows, start, column, blocks, size, size, i, -1, x, sum);
    for (int a = 0; a < size; a++) {
      double solved = 0;
      for (int c = 0; c < size; c++) solved += inverse[(size * i + a) * size + c] * sum[c];
      x_i[a] = weight[i] * solved + (backward ? (1 - weight[i]) * x_i[a] : 0);
      r_i[a] = (1 - weight[i]) * sum[a];
    }
    add_transposed_product(rows, start, column, blocks, size, size, i, -1, x_i, r);
  }
  return 0;
}

/* The loop of `transfer`. */
INLINE void transfer_rows(BLOCK_ROWS, int height, int width, double *fine, double *coarse,
                          int to_coarse) {
  for (int64_t i = 0; i < rows; i++)
    if (to_coarse)
      add_transposed_product(rows, start, column, blocks, height, width, i, 1, fine + height * i,
                             coarse);
    else
      add_row_product(rows, start, column, blocks, height, width, i, 1, coarse, fine + height * i);
}

/* Restrict, coarse += P^T fine, or else prolong, fine += P coarse. The prolongation P has blocks
   of `height` fine by `width` coarse unknowns. */
double transfer(BLOCK_ROWS, int64_t height, int64_t width, double *fine, double *coarse,
                int64_t to_coarse) {
#define TRANSFER(h, w) transfer_rows(rows, start, column, blocks, h, w, fine, coarse, to_coarse)
  if (height == 3 && width == 6) TRANSFER(3, 6);
  else if (height == 6 && width == 6) TRANSFER(6, 6);
  else if (height == 1 && width == 1) TRANSFER(1, 1);
  else TRANSFER(height, width);
  return 0;
}
