/* An incomplete LU factorisation with complex entries, stored in single precision.

   A triangle is kept in the order in which it is used, the upper one from its last row up. Each row
   has a multiple of four entries, made up with zeros in a spare last column. */
#include <complex.h>
#include <stdint.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#define TRIANGLES                                                                       \
  int64_t rows, const int64_t *start, const int32_t *column, float *entry, double *pivot, \
      const int32_t *order

typedef double pair __attribute__((vector_size(16), aligned(8)));
typedef double four __attribute__((vector_size(32), aligned(8)));

/* From a real matrix of 2 x 2 blocks, whose row order[i] becomes row i, and whose column j
   becomes column place[j]. `pivot` gets the inverse diagonal. `work` is scratch. */
double factorise(TRIANGLES, const int32_t *place, double *work, const int32_t *given_start,
                 const int32_t *given_column, const double *given) {
  double complex *row = (double complex *)work, *inverse = (double complex *)pivot;
  float complex *value = (float complex *)entry;
  for (int64_t i = 0; i < rows; i++) {
    const int64_t *lower = start + i, *upper = start + 2 * rows - 1 - i;
    for (int64_t k = lower[0]; k < lower[1]; k++) row[column[k]] = 0;
    for (int64_t k = upper[0]; k < upper[1]; k++) row[column[k]] = 0;
    row[i] = 0;
    for (int64_t k = given_start[order[i]]; k < given_start[order[i] + 1]; k++) {
      const double *block = given + 4 * k;
      row[place[given_column[k]]] = CMPLX(block[0] + block[3], block[2] - block[1]) / 2;
    }
    /* What falls outside the row's pattern is never read. */
    for (int64_t k = lower[0]; k < lower[1] && column[k] < rows; k++) {
      const int64_t *above = start + 2 * rows - 1 - column[k];
      const double complex factor = row[column[k]];
      value[k] = factor * inverse[column[k]];
      for (int64_t n = above[0]; n < above[1]; n++) row[column[n]] -= factor * value[n];
    }
    inverse[i] = 1 / row[i];
    for (int64_t k = upper[0]; k < upper[1] && column[k] < rows; k++)
      value[k] = row[column[k]] * inverse[i];
  }
  return 0;
}

static inline __attribute__((always_inline)) pair product(const int64_t *start,
                                                          const int32_t *column,
                                                          const float *entry, const pair *x) {
  four alike[2] = {0}, crossed[2] = {0};
  for (int64_t k = start[0]; k < start[1]; k += 4)
    for (int n = 0; n < 2; n++) {
      const float *e = entry + 2 * k + 4 * n;
      const pair a = x[column[k + 2 * n]], b = x[column[k + 2 * n + 1]];
      const four values = {e[0], e[1], e[2], e[3]};
      __builtin_prefetch(e + 512);
#ifdef __AVX__ /* gcc would move these piecemeal */
      const four both = _mm256_set_m128d(b, a), swapped = _mm256_permute_pd(both, 5);
#else
      const four both = {a[0], a[1], b[0], b[1]}, swapped = {a[1], a[0], b[1], b[0]};
#endif
      alike[n] += values * both, crossed[n] += values * swapped;
    }
  const four re = alike[0] + alike[1], im = crossed[0] + crossed[1];
  const four sum = (four){re[0], im[0], re[2], im[2]} + (four){-re[1], im[1], -re[3], im[3]};
  return (pair){sum[0], sum[1]} + (pair){sum[2], sum[3]};
}

/* Both triangles have ones on the diagonal. `work` ends in a zero, for the spare column. */
double substitute(TRIANGLES, double *work, double *b) {
  pair *x = (pair *)work;
  for (int64_t i = 0; i < rows; i++) x[i] = ((pair *)b)[order[i]];
  for (int64_t i = 0; i < rows; i++)
    x[i] -= product(start + i, column, entry, x);
  for (int64_t i = rows - 1; i >= 0; i--) {
    const pair scaled = pivot[2 * i] * x[i] + pivot[2 * i + 1] * (pair){-x[i][1], x[i][0]};
    x[i] = scaled - product(start + 2 * rows - 1 - i, column, entry, x);
  }
  for (int64_t i = 0; i < rows; i++) ((pair *)b)[order[i]] = x[i];
  return 0;
}
