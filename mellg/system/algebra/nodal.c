/* Loops over the rows of a scalar CSR matrix and over nodes. Vectors have three components. */
#include <math.h>
#include <stdint.h>

#define ROWS int64_t rows, const int32_t *start, const int32_t *column, const double *entry

static inline double dot(const double *a, const double *b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* y = A x. */
double multiply(ROWS, const double *restrict x, double *restrict y) {
  for (int64_t i = 0; i < rows; i++) {
    double sum[3] = {0};
    for (int32_t k = start[i]; k < start[i + 1]; k++)
      for (int c = 0; c < 3; c++) sum[c] += entry[k] * x[3 * column[k] + c];
    for (int c = 0; c < 3; c++) y[3 * i + c] = sum[c];
  }
  return 0;
}

/* y = A x for a symmetric A whose rows sum to zero; returns these rows' share of x.Ax / 2.
   Differences make both exactly zero for a uniform x, and keep the digits of a tiny ripple. */
double laplace(ROWS, const double *restrict x, double *restrict y) {
  double energy = 0;
  for (int64_t i = 0; i < rows; i++) {
    double sum[3] = {0}, squares[3] = {0};
    for (int32_t k = start[i]; k < start[i + 1]; k++)
      for (int c = 0; c < 3; c++) {
        double step = x[3 * column[k] + c] - x[3 * i + c];
        sum[c] += entry[k] * step;
        squares[c] += entry[k] * step * step;
      }
    for (int c = 0; c < 3; c++) y[3 * i + c] = sum[c];
    energy -= squares[0] + squares[1] + squares[2];
  }
  return energy / 4;
}

/* Turn each frame (e1, e2) as little as possible so that (e1, e2, m) is right-handed. */
double carry_frames(int64_t nodes, const double *restrict m, double *restrict frames,
                    double *restrict length) {
  for (int64_t i = 0; i < nodes; i++) {
    double *e1 = frames + 6 * i, *e2 = e1 + 3, n[3];
    length[i] = sqrt(dot(m + 3 * i, m + 3 * i));
    for (int c = 0; c < 3; c++) n[c] = m[3 * i + c] / length[i];
    const double *seed = fabs(dot(e1, n)) < 0.9 ? e1 : e2;
    double along = dot(seed, n), t[3];
    for (int c = 0; c < 3; c++) t[c] = seed[c] - along * n[c];
    double scale = 1 / sqrt(dot(t, t));
    for (int c = 0; c < 3; c++) e1[c] = t[c] * scale;
    for (int c = 0; c < 3; c++)
      e2[c] = n[(c + 1) % 3] * e1[(c + 2) % 3] - n[(c + 2) % 3] * e1[(c + 1) % 3];
  }
  return 0;
}

/* z = Q^T v. */
double to_tangent(int64_t nodes, const double *frames, const double *v, double *restrict z) {
  for (int64_t i = 0; i < nodes; i++)
    for (int a = 0; a < 2; a++) z[2 * i + a] = dot(frames + 6 * i + 3 * a, v + 3 * i);
  return 0;
}

/* v = Q z. */
double from_tangent(int64_t nodes, const double *frames, const double *z, double *restrict v) {
  for (int64_t i = 0; i < nodes; i++)
    for (int c = 0; c < 3; c++)
      v[3 * i + c] = frames[6 * i + c] * z[2 * i] + frames[6 * i + 3 + c] * z[2 * i + 1];
  return 0;
}

/* The 2x2 blocks of Q^T A Q, one after the other:
   implicit L_ij Q_i^T Q_j, plus (damping + rate inertia) I + spin |m| J on the diagonal. */
double tangent_matrix(ROWS, const double *frames, const double *length, const double *damping,
                      const double *inertia, const double *spin, double *restrict blocks,
                      double implicit, double rate) {
  for (int64_t i = 0; i < rows; i++) {
    const double *own = frames + 6 * i;
    for (int32_t k = start[i]; k < start[i + 1]; k++) {
      double *upper = blocks + 4 * (int64_t)k, *lower = upper + 2;
      const double *other = frames + 6 * (int64_t)column[k], weight = implicit * entry[k];
      if (column[k] == i) {
        upper[0] = lower[1] = weight + damping[i] + rate * inertia[i];
        lower[0] = spin[i] * length[i];
        upper[1] = -lower[0];
      } else {
        upper[0] = weight * dot(own, other);
        upper[1] = weight * dot(own, other + 3);
        lower[0] = weight * dot(own + 3, other);
        lower[1] = weight * dot(own + 3, other + 3);
      }
    }
  }
  return 0;
}

/* y = Q^T A Q z for the same A, with no matrix. `lifted` is room for four numbers a node. */
double tangent_product(ROWS, int64_t held, const double *frames, const double *length,
                       const double *damping, const double *inertia, const double *spin,
                       const double *factors, double *lifted, const double *z, double *restrict y) {
  typedef double wide __attribute__((vector_size(32), aligned(8)));
  wide *v = (wide *)lifted;
  for (int64_t i = 0; i < held; i++) {
    const double *e = frames + 6 * i;
    v[i] = z[2 * i] * (wide){e[0], e[1], e[2], 0} + z[2 * i + 1] * (wide){e[3], e[4], e[5], 0};
  }
  for (int64_t i = 0; i < rows; i++) {
    wide even = {0}, odd = {0};
    int32_t k = start[i];
    for (; k + 1 < start[i + 1]; k += 2) {
      even += entry[k] * v[column[k]];
      odd += entry[k + 1] * v[column[k + 1]];
    }
    if (k < start[i + 1]) even += entry[k] * v[column[k]];
    even += odd;
    const double sum[3] = {even[0], even[1], even[2]}, *own = z + 2 * i;
    const double drag = damping[i] + factors[1] * inertia[i], turn = spin[i] * length[i];
    y[2 * i] = factors[0] * dot(frames + 6 * i, sum) + drag * own[0] - turn * own[1];
    y[2 * i + 1] = factors[0] * dot(frames + 6 * i + 3, sum) + drag * own[1] + turn * own[0];
  }
  return 0;
}
