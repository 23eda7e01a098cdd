/* The elastic energy of mellg.forms.elasticity and its two gradients, in closed form per cell.
   Four cells go through the arithmetic together. Symmetric tensors are Mandel vectors. */
#include <stdint.h>
#include <string.h>

#define LANES 4
#define ROOT2 1.4142135623730951
#define EACH(i, n) _Pragma("GCC unroll 10") for (int i = 0; i < (n); i++)
/* Unrolling these too would triple the time to compile. */
#define LOOP(i, n) _Pragma("GCC unroll 1") for (int i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

/* The node of a quadratic cell that lies between two corners. */
static const int BETWEEN[4][4] = {{0, 9, 8, 7}, {9, 1, 6, 5}, {8, 6, 2, 4}, {7, 5, 4, 3}};

/* The field has `width` columns, of which the first `used` are read or written. */
INLINE void gather(const double *field, const int32_t *nodes, int count, int64_t width, int used,
                   lanes out[][4]) {
  LOOP(a, count) EACH(c, used) {
    const double *f = field + c;
    out[a][c] = (lanes){f[width * nodes[a]], f[width * nodes[count + a]],
                        f[width * nodes[2 * count + a]], f[width * nodes[3 * count + a]]};
  }
}

INLINE void scatter(double *field, const int32_t *nodes, int count, int64_t width, int used,
                    lanes in[][4]) {
  LOOP(a, count) EACH(l, LANES) EACH(c, used) field[width * nodes[count * l + a] + c] += in[a][c][l];
}

/* out = base + p (x) p. */
INLINE void add_square(const lanes base[6], const lanes p[3], lanes out[6]) {
  EACH(c, 3) {
    out[c] = base[c] + p[c] * p[c];
    out[3 + c] = base[3 + c] + ROOT2 * p[(c + 1) % 3] * p[(c + 2) % 3];
  }
}

/* out = base + factor A x. */
INLINE void add_product(int rows, int columns, const lanes *base, double factor, const double *A,
                        const lanes *x, lanes *out) {
  EACH(i, rows) {
    lanes sum = A[columns * i] * x[0];
    EACH(j, columns - 1) sum += A[columns * i + j + 1] * x[j + 1];
    out[i] = base[i] + factor * sum;
  }
}

/* out += factor T x. A fourth component takes the three entries that follow the tensor. */
INLINE void add_applied(int used, lanes factor, const lanes *T, const lanes x[3], lanes *out) {
  EACH(c, 3) {
    int j = (c + 1) % 3, k = (c + 2) % 3;
    out[c] += factor * (T[c] * x[c] + (T[3 + k] * x[j] + T[3 + j] * x[k]) * (1 / ROOT2));
  }
  if (used == 4) out[3] += factor * (T[6] * x[0] + T[7] * x[1] + T[8] * x[2]);
}

/* The strain at corner a, from differences, which keep the digits of a body that has moved far. */
INLINE void strain_at(int degree, int used, int a, lanes u[][4], lanes hat[4][3], lanes *strain) {
  lanes D[4][3] = {0};
  EACH(b, 4) if (b != a) EACH(i, used) {
    lanes rise = u[b][i] - u[a][i];
    if (degree == 2) rise = 4 * (u[BETWEEN[a][b]][i] - u[a][i]) - rise;
    EACH(j, 3) D[i][j] += rise * hat[b][j];
  }
  EACH(c, 3) {
    int j = (c + 1) % 3, k = (c + 2) % 3;
    strain[c] = D[c][c];
    strain[3 + c] = (D[j][k] + D[k][j]) * (1 / ROOT2);
    if (used == 4) strain[6 + c] = D[3][c];
  }
}

/* The field of the energy that is quartic in p, plus that of a uniform `driven`, -42 Z^T C strain.
   G is the fully symmetric part of Z^T C Z, all that a quartic form sees. */
INLINE void quartic_field(lanes volume, const double *G, lanes p[4][4], const lanes s[3],
                          const lanes driven[6], lanes field[4][4]) {
  const lanes zero[6] = {0}, weight = volume * (-2.0 / 840);
  lanes square[6], whole[6], own[4][6], on_s[6], on_own[6], shared[3] = {0};
  add_square(zero, s, square);
  add_product(6, 6, zero, 1, G, square, whole);
  EACH(a, 4) {
    add_square(zero, p[a], square);
    add_product(6, 6, zero, 1, G, square, own[a]);
    add_applied(3, 2 * weight, own[a], p[a], shared);
  }
  EACH(i, 6) {
    lanes corners = driven[i] + 3 * (own[0][i] + own[1][i] + own[2][i] + own[3][i]);
    on_s[i] = corners + whole[i];
    on_own[i] = corners + 3 * whole[i];
  }
  add_applied(3, weight, on_s, s, shared);
  EACH(a, 4) {
    lanes s_a[3] = {s[0] + p[a][0], s[1] + p[a][1], s[2] + p[a][2]};
    memcpy(field[a], shared, sizeof shared);
    add_applied(3, weight, on_own, p[a], field[a]);
    add_applied(3, 6 * weight, own[a], s_a, field[a]);
  }
}

#define CELLS                                                                                    \
  int64_t groups, int64_t width, const lanes *geometry, const int32_t *body_nodes,               \
      const int32_t *magnet_nodes, const double *C, const double *Z, const double *ZC,           \
      const double *G, const lanes *eigenstrain, const double *u, const double *m, double *on_u, \
      double *on_m, int64_t with_field

/* The strain is uniform at degree 1, and linear between the corners at degree 2. With s the sum
   of the corners' p, s_a = s + p_a, and b running over the corners and once more over a:
     mean of p p         = (s s + sum over the corners of p_b p_b) / 20,
     mean of p p hat_a   = (s_a s_a + sum p_b p_b) / 120,
     mean of p p p hat_a = (s_a s_a s_a + 3 s_a sum p_b p_b + 2 sum p_b p_b p_b) / 840. */
INLINE double cells(int degree, int used, CELLS) {
  const int count = degree == 1 ? 4 : 10, points = degree == 1 ? 1 : 4, size = 3 * used - 3;
  const lanes zero[9] = {0};
  lanes energy = {0};
  for (int64_t group = 0; group < groups; group++) {
    const lanes *gradient = geometry + 10 * group, volume = gradient[9];
    lanes hat[4][3], node[10][4], strain[4][9], stress[4][9], sum[9] = {0};
    lanes p[4][4], s[3], squares[6] = {0}, moment[6];

    EACH(c, 3) {
      EACH(a, 3) hat[a + 1][c] = gradient[3 * a + c];
      hat[0][c] = -(hat[1][c] + hat[2][c] + hat[3][c]);
    }
    gather(u, body_nodes + LANES * count * group, count, width, used, node);
    LOOP(a, points) {
      strain_at(degree, used, a, node, hat, strain[a]);
      if (eigenstrain) EACH(i, 6) strain[a][i] -= eigenstrain[6 * (points * group + a) + i];
      EACH(i, size) sum[i] += strain[a][i];
    }
    if (magnet_nodes) {
      gather(m, magnet_nodes + LANES * 4 * group, 4, 3, 3, p);
      EACH(c, 3) s[c] = p[0][c] + p[1][c] + p[2][c] + p[3][c];
      EACH(a, 4) add_square(squares, p[a], squares);
    }
    /* The mean of the stress, at degree 2 times each hat function. */
    LOOP(a, points) {
      lanes elastic[9];
      EACH(i, size) elastic[i] = degree == 1 ? strain[0][i] : (strain[a][i] + sum[i]) * 0.05;
      if (magnet_nodes && degree == 1) {
        add_square(squares, s, moment);
        add_product(6, 6, elastic, -1.0 / 20, Z, moment, elastic);
      } else if (magnet_nodes) {
        lanes s_a[3] = {s[0] + p[a][0], s[1] + p[a][1], s[2] + p[a][2]};
        add_square(squares, s_a, moment);
        add_square(moment, p[a], moment);
        add_product(6, 6, elastic, -1.0 / 120, Z, moment, elastic);
      }
      add_product(size, size, zero, 1, C, elastic, stress[a]);
    }
    /* Each corner's strain passes its stress back to the differences that it was made of. */
    EACH(a, count) EACH(c, used) node[a][c] = zero[0];
    LOOP(a, points) EACH(b, 4) if (b != a) {
      lanes pull[4] = {0};
      add_applied(used, -volume, stress[a], hat[b], pull);
      EACH(c, used) {
        node[b][c] += degree == 1 ? pull[c] : -pull[c];
        node[a][c] -= degree == 1 ? pull[c] : 3 * pull[c];
        if (degree == 2) node[BETWEEN[a][b]][c] += 4 * pull[c];
      }
    }
    scatter(on_u, body_nodes + LANES * count * group, count, width, used, node);
    if (!with_field) continue;

    LOOP(a, points) EACH(i, size) energy += 0.5 * volume * stress[a][i] * strain[a][i];
    if (!magnet_nodes) continue;

    lanes driven[4][6], field[4][4];
    LOOP(a, points) add_product(6, size, zero, degree == 1 ? -42 : 1, ZC, strain[a], driven[a]);
    quartic_field(volume, G, p, s, degree == 1 ? driven[0] : zero, field);
    if (degree == 2) {
      const lanes weight = volume * (2.0 / 120);
      lanes own[4][3] = {0}, around[6];
      EACH(a, 4) add_applied(3, weight, driven[a], p[a], own[a]);
      LOOP(a, 4) {
        lanes s_a[3] = {s[0] + p[a][0], s[1] + p[a][1], s[2] + p[a][2]};
        EACH(i, 6) around[i] = driven[0][i] + driven[1][i] + driven[2][i] + driven[3][i] + driven[a][i];
        add_applied(3, weight, around, s_a, field[a]);
        EACH(c, 3) field[a][c] += own[0][c] + own[1][c] + own[2][c] + own[3][c] + own[a][c];
      }
    }
    EACH(a, 4) EACH(c, 3) energy -= 0.25 * field[a][c] * p[a][c];
    scatter(on_m, magnet_nodes + LANES * 4 * group, 4, 3, 3, field);
  }
  return energy[0] + energy[1] + energy[2] + energy[3];
}

/* Adds the force of the stress to on_u and, if asked, the elastic field to on_m; then also
   returns the energy. Without magnet_nodes the material has no magnetostrain.

   geometry holds, per group of cells, the gradients of hat functions 1 to 3 and the volume, and
   ZC = Z^T C. Where `used` is 4, u's last column is a potential, whose gradient follows the
   strain, and C is 9 x 9. */
double cell_forces(int64_t degree, int64_t used, int64_t groups, int64_t width,
                   const double *geometry, const int32_t *body_nodes, const int32_t *magnet_nodes,
                   const double *C, const double *Z, const double *ZC, const double *G,
                   const double *eigenstrain, const double *u, const double *m, double *on_u,
                   double *on_m, int64_t with_field) {
#define RUN(degree, used)                                                                     \
  cells(degree, used, groups, width, (const lanes *)geometry, body_nodes, magnet_nodes, C, Z, \
        ZC, G, (const lanes *)eigenstrain, u, m, on_u, on_m, with_field)
  if (degree == 1) return used == 3 ? RUN(1, 3) : RUN(1, 4);
  return used == 3 ? RUN(2, 3) : RUN(2, 4);
}
