/* An incomplete factorisation A ~ L D U with complex entries, and its triangular solves.

   L and U have ones on the diagonal, which are not stored. Their rows are kept in the order in
   which a solve reads them: those of L from first to last, then those of U from last to first.
   Each row is padded to a multiple of four entries, with zeros in a dummy column `rows`.
   A complex number is stored as its real and its imaginary part. */
#include <complex.h>
#include <stdint.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

/* The parameters that describe the factors:
     start[2 rows + 1]    where each row of L, and then of U, begins in `column` and `entry`
     entry                the complex entries, in single precision
     inverse_pivot[rows]  the complex diagonal of D^-1
     order[rows]          row i of the factors is row order[i] of the matrix */
#define FACTORS                                                                                   \
  int64_t rows, const int64_t *start, const int32_t *column, float *entry, double *inverse_pivot, \
      const int32_t *order

typedef double double2 __attribute__((vector_size(16), aligned(8))); /* one complex number */
typedef double double4 __attribute__((vector_size(32), aligned(8))); /* two complex numbers */

/* Compute the factors of a real matrix of row-major 2 x 2 blocks, in compressed sparse rows.
   Each block is replaced by the complex number that acts most like it. `work` is scratch for
   rows + 1 complex numbers. */
double factorise(FACTORS, const int32_t *inverse_order, double *work, const int32_t *matrix_start,
                 const int32_t *matrix_column, const double *matrix_blocks) {
  double complex *row = (double complex *)work;
  double complex *inverse = (double complex *)inverse_pivot;
  float complex *value = (float complex *)entry;
  for (int64_t i = 0; i < rows; i++) {
    const int64_t *lower = start + i;
    const int64_t *upper = start + 2 * rows - 1 - i;

    /* Scatter row i of the matrix into a dense row. */
    for (int64_t k = lower[0]; k < lower[1]; k++) row[column[k]] = 0;
    for (int64_t k = upper[0]; k < upper[1]; k++) row[column[k]] = 0;
    row[i] = 0;
    for (int64_t k = matrix_start[order[i]]; k < matrix_start[order[i] + 1]; k++) {
      const double *block = matrix_blocks + 4 * k;
      row[inverse_order[matrix_column[k]]] = CMPLX(block[0] + block[3], block[2] - block[1]) / 2;
    }

    /* Eliminate with the earlier rows of U. Fill outside the pattern is written but never read. */
    for (int64_t k = lower[0]; k < lower[1] && column[k] < rows; k++) {
      const int64_t *pivot_row = start + 2 * rows - 1 - column[k];
      const double complex factor = row[column[k]];
      value[k] = factor * inverse[column[k]];
      for (int64_t n = pivot_row[0]; n < pivot_row[1]; n++) row[column[n]] -= factor * value[n];
    }

    inverse[i] = 1 / row[i];
    for (int64_t k = upper[0]; k < upper[1] && column[k] < rows; k++)
      value[k] = row[column[k]] * inverse[i];
  }
  return 0;
}

/* The product of x with the row of a factor whose entries run from start[0] to start[1].
   For entries e, `straight` sums (Re e Re x, Im e Im x) and `crossed` (Re e Im x, Im e Re x). */
static inline __attribute__((always_inline)) double2 row_product(const int64_t *start,
                                                                 const int32_t *column,
                                                                 const float *entry,
                                                                 const double2 *x) {
  double4 straight[2] = {0};
  double4 crossed[2] = {0};
  for (int64_t k = start[0]; k < start[1]; k += 4)
    for (int n = 0; n < 2; n++) {
      const float *e = entry + 2 * k + 4 * n;
      const double2 a = x[column[k + 2 * n]];
      const double2 b = x[column[k + 2 * n + 1]];
      const double4 values = {e[0], e[1], e[2], e[3]};
      __builtin_prefetch(e + 512);
#ifdef __AVX__ /* without intrinsics, gcc moves these one number at a time */
      const double4 both = _mm256_set_m128d(b, a);
      const double4 swapped = _mm256_permute_pd(both, 5);
#else
      const double4 both = {a[0], a[1], b[0], b[1]};
      const double4 swapped = {a[1], a[0], b[1], b[0]};
#endif
      straight[n] += values * both;
      crossed[n] += values * swapped;
    }
  const double4 re = straight[0] + straight[1];
  const double4 im = crossed[0] + crossed[1];
  const double4 sum =
      (double4){re[0], im[0], re[2], im[2]} + (double4){-re[1], im[1], -re[3], im[3]};
  return (double2){sum[0], sum[1]} + (double2){sum[2], sum[3]};
}

/* Overwrite b with (L D U)^-1 b, by forward and backward substitution. `work` holds rows + 1
   complex numbers, and the last, for the dummy column, must be zero. */
double substitute(FACTORS, double *work, double *b) {
  double2 *x = (double2 *)work;
  for (int64_t i = 0; i < rows; i++) x[i] = ((double2 *)b)[order[i]];
  for (int64_t i = 0; i < rows; i++) x[i] -= row_product(start + i, column, entry, x);
  for (int64_t i = rows - 1; i >= 0; i--) {
    const double2 scaled =
        inverse_pivot[2 * i] * x[i] + inverse_pivot[2 * i + 1] * (double2){-x[i][1], x[i][0]};
    x[i] = scaled - row_product(start + 2 * rows - 1 - i, column, entry, x);
  }
  for (int64_t i = 0; i < rows; i++) ((double2 *)b)[order[i]] = x[i];
  return 0;
}
