/* Gauss-Seidel sweeps and transfers for a matrix of blocks in single precision.

   Only the blocks below the diagonal are stored. A sweep uses each twice, once as its transpose. */
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 7") for (int i = 0; i < (n); i++)
#define MOST 7 /* unknowns at a node */
#define BLOCKS int64_t rows, const int32_t *start, const int32_t *column, const float *blocks

/* sum += sign B x over the blocks of row i, which are `height` by `width`. */
INLINE void pull(BLOCKS, int height, int width, int64_t i, double sign, const double *x,
                 double *restrict sum) {
  for (int64_t k = start[i]; k < start[i + 1]; k++) {
    const float *B = blocks + k * height * width;
    const double *other = x + (int64_t)width * column[k];
    EACH(a, height) {
      double product = 0;
      EACH(c, width) product += B[a * width + c] * other[c];
      sum[a] += sign * product;
    }
  }
}

/* y += sign B^T own, for the same blocks. */
INLINE void push(BLOCKS, int height, int width, int64_t i, double sign, const double *restrict own,
                 double *restrict y) {
  for (int64_t k = start[i]; k < start[i + 1]; k++) {
    const float *B = blocks + k * height * width;
    double *other = y + (int64_t)width * column[k];
    EACH(c, width) {
      double product = 0;
      EACH(a, height) product += B[a * width + c] * own[a];
      other[c] += sign * product;
    }
  }
}

INLINE void sweep_of(BLOCKS, int size, const double *inverse, const double *weight, double *x,
                     double *r, int back) {
  for (int64_t n = 0; n < rows; n++) {
    const int64_t i = back ? rows - 1 - n : n;
    double sum[MOST], own[MOST];
    EACH(a, size) sum[a] = r[size * i + a];
    pull(rows, start, column, blocks, size, size, i, -1, x, sum);
    EACH(a, size) {
      double solved = 0;
      EACH(c, size) solved += inverse[(size * i + a) * size + c] * sum[c];
      own[a] = weight[i] * solved + (back ? (1 - weight[i]) * x[size * i + a] : 0);
    }
    EACH(a, size) x[size * i + a] = own[a], r[size * i + a] = (1 - weight[i]) * sum[a];
    push(rows, start, column, blocks, size, size, i, -1, own, r);
  }
}

/* r is the right side. Forwards, x starts from zero and r becomes its residual. Backwards, x is
   improved and r is spoilt. `inverse` has the inverted diagonal blocks. */
double sweep(BLOCKS, int64_t size, const double *inverse, const double *weight, double *x,
             double *r, int64_t back) {
#define SWEEP(n) sweep_of(rows, start, column, blocks, n, inverse, weight, x, r, back)
  size == 1 ? SWEEP(1) : size == 3 ? SWEEP(3) : size == 6 ? SWEEP(6) : SWEEP(size);
  return 0;
}

INLINE void transfer_of(BLOCKS, int height, int width, double *fine, double *coarse, int down) {
  for (int64_t i = 0; i < rows; i++)
    if (down) push(rows, start, column, blocks, height, width, i, 1, fine + height * i, coarse);
    else pull(rows, start, column, blocks, height, width, i, 1, coarse, fine + height * i);
}

/* coarse += P^T fine if `down`, and else fine += P coarse. */
double transfer(BLOCKS, int64_t height, int64_t width, double *fine, double *coarse, int64_t down) {
#define TRANSFER(h, w) transfer_of(rows, start, column, blocks, h, w, fine, coarse, down)
  if (height == 3 && width == 6) TRANSFER(3, 6);
  else if (height == 6 && width == 6) TRANSFER(6, 6);
  else if (height == 1 && width == 1) TRANSFER(1, 1);
  else TRANSFER(height, width);
  return 0;
}
