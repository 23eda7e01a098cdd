/* The loops of a multifrontal factorisation A = L S L^T, and of the solves with it.

   S is diagonal. It is -1 for the last `negative` of every `block` unknowns, and else +1.

   A supernode's columns of L are a triangle L11 on its own unknowns, the pivots, and a block L21 on
   the later unknowns of its border. They are stored as the panel [L11^-1; -L21 L11^-1], which makes
   both sweeps of a solve plain matrix-vector products. A panel is cut into groups of three
   columns, and each group, from its diagonal down, into column-major tiles of four rows. Tiles are
   padded with zeros. A sweep thus reads the whole factor as one stream. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define PREFETCH_BYTES 2048

typedef double double4 __attribute__((vector_size(32), aligned(8)));
typedef float float4 __attribute__((vector_size(16), aligned(4)));

/* Find the elimination tree of the first n of a symmetric graph's `nodes`, and count the entries
   below the diagonal in each column of the factor. `parent` and the scratch array `visited_by` must
   come filled with -1, and `column_count` with 0.

   Row i of the factor has an entry in every column on the paths from i's earlier neighbours up the
   tree to i. */
double elimination_tree(int64_t n, int64_t nodes, const int64_t *start, const int64_t *neighbour,
                        int64_t *parent, int64_t *column_count, int64_t *visited_by) {
  for (int64_t i = 0; i < nodes; i++)
    for (int64_t k = start[i]; k < start[i + 1]; k++)
      for (int64_t j = neighbour[k]; j < i && j < n && visited_by[j] != i; j = parent[j]) {
        if (parent[j] < 0) parent[j] = i;
        visited_by[j] = i;
        column_count[j]++;
      }
  return 0;
}

/* Add the lower triangle of a child's `count` by `count` Schur complement to a frontal matrix,
   which is in three blocks. Row i of the former is row front_row[i] of the latter, and these
   ascend. All matrices are column-major. */
double extend_add(int64_t count, const int64_t *front_row, const double *update, int64_t pivots,
                  int64_t border, double *F11, double *F21, double *F22) {
  for (int64_t j = 0; j < count; j++) {
    const double *source = update + j * count;
    int64_t i = j;
    double *border_rows = front_row[j] < pivots ? F21 + front_row[j] * border
                                                : F22 + (front_row[j] - pivots) * border;
    for (; i < count && front_row[i] < pivots; i++)
      F11[front_row[j] * pivots + front_row[i]] += source[i];
    for (; i < count; i++) border_rows[front_row[i] - pivots] += source[i];
  }
  return 0;
}

/* Overwrite the lower triangle of a column-major n by n matrix F with the L of F = L S L^T.
   Return 1 if a pivot has the wrong sign, and else 0. */
double signed_cholesky(int64_t n, int64_t block, int64_t negative, double *F) {
  for (int64_t j = 0; j < n; j++) {
    double *column = F + j * n;
    const double sign = j % block >= block - negative ? -1 : 1;
    if (!(sign * column[j] > 0)) return 1;
    const double scale = sign / sqrt(sign * column[j]);
    for (int64_t i = j; i < n; i++) column[i] *= scale;
    for (int64_t k = j + 1; k < n; k++)
      for (int64_t i = k; i < n; i++) F[k * n + i] -= sign * column[k] * column[i];
  }
  return 0;
}

/* Store a supernode's panel in tiles, in `single` or else in double precision. `top` is L11^-1 and
   `bottom` is -L21 L11^-1, both column-major. */
double pack(int64_t pivots, int64_t border, const double *top, const double *bottom, void *panel,
            int64_t single) {
  int64_t at = 0;
  const int64_t rows = pivots + border;
  for (int64_t group = 0; group < pivots; group += 3)
    for (int64_t tile = group; tile < rows; tile += 4)
      for (int64_t j = group; j < group + 3; j++)
        for (int64_t i = tile; i < tile + 4; i++, at++) {
          double value = 0;
          if (j < pivots && i >= j && i < rows)
            value = i < pivots ? top[j * pivots + i] : bottom[j * border + i - pivots];
          if (single) ((float *)panel)[at] = (float)value;
          else ((double *)panel)[at] = value;
        }
  return 0;
}

/* The four numbers from values[at] on, which are one column of a tile, in double precision. */
INLINE double4 load(const void *values, int64_t at, int single) {
  if (!single) return *(const double4 *)((const double *)values + at);
  float4 f = *(const float4 *)((const float *)values + at);
  return (double4){f[0], f[1], f[2], f[3]};
}

/* The address of values[at]. */
INLINE const char *address(const void *values, int64_t at, int single) {
  return (const char *)values + at * (single ? 4 : 8);
}

/* Where a supernode starts among the unknowns, in `borders` and in `values`. */
typedef struct {
  int64_t unknown, border, panel;
} Offsets;

/* The parameters that describe a factor. `layout` has the Offsets of each supernode and then the
   totals. `borders` lists the unknowns of each supernode's border, and `values` has the panels. */
#define FACTOR const int64_t *layout, const int32_t *borders, const void *values

/* x = L^-1 x, as far as the supernodes from `first` up to `last` contribute. */
INLINE void forward(FACTOR, double *x, double *work, int64_t first, int64_t last, int single) {
  for (int64_t s = first; s < last; s++) {
    const Offsets *begin = (const Offsets *)layout + s;
    const Offsets *end = begin + 1;
    const int64_t pivots = end->unknown - begin->unknown;
    const int64_t rows = pivots + end->border - begin->border;
    const int32_t *border = borders + begin->border;
    double *x_pivots = x + begin->unknown;
    int64_t at = begin->panel;

    /* work = panel x_pivots */
    memset(work, 0, (rows + 4) * sizeof(double));
    for (int64_t group = 0; group < pivots; group += 3) {
      /* Past the last pivot these read padding or other unknowns, which multiply zeros. */
      const double a = x_pivots[group];
      const double b = x_pivots[group + 1];
      const double c = x_pivots[group + 2];
      for (int64_t i = group; i < rows; i += 4, at += 12) {
        __builtin_prefetch(address(values, at, single) + PREFETCH_BYTES);
        *(double4 *)(work + i) += a * load(values, at, single) + b * load(values, at + 4, single) +
                                  c * load(values, at + 8, single);
      }
    }

    memcpy(x_pivots, work, pivots * sizeof(double));
    for (int64_t i = pivots; i < rows; i++) x[border[i - pivots]] += work[i];
  }
}

/* x = L^-T S x on the supernodes from `last` - 1 down to `first`. The later ones must be done. */
INLINE void backward(FACTOR, double *x, double *work, int64_t first, int64_t last, int64_t block,
                     int64_t negative, int single) {
  for (int64_t s = last - 1; s >= first; s--) {
    const Offsets *begin = (const Offsets *)layout + s;
    const Offsets *end = begin + 1;
    const int64_t pivots = end->unknown - begin->unknown;
    const int64_t rows = pivots + end->border - begin->border;
    const int32_t *border = borders + begin->border;
    double *x_pivots = x + begin->unknown;

    /* work = [S x_pivots; x on the border] */
    memcpy(work, x_pivots, pivots * sizeof(double));
    for (int64_t component = block - negative; component < block; component++)
      for (int64_t i = component; i < pivots; i += block) work[i] = -work[i];
    for (int64_t i = pivots; i < rows; i++) work[i] = x[border[i - pivots]];
    memset(work + rows, 0, 4 * sizeof(double));

    /* x_pivots = panel^T work, from the last tile back to the first */
    int64_t at = end->panel;
    for (int64_t group = (pivots + 2) / 3 * 3 - 3; group >= 0; group -= 3) {
      double4 sum[3] = {0};
      for (int64_t i = group + (rows - group - 1) / 4 * 4; i >= group; i -= 4) {
        at -= 12;
        __builtin_prefetch(address(values, at, single) - PREFETCH_BYTES);
        for (int j = 0; j < 3; j++)
          sum[j] += *(double4 *)(work + i) * load(values, at + 4 * j, single);
      }
      for (int j = 0; j < 3 && group + j < pivots; j++)
        x_pivots[group + j] = sum[j][0] + sum[j][1] + sum[j][2] + sum[j][3];
    }
  }
}

/* Substitute forward through the supernodes from `first` up to `last`, and then backward from there
   down to `back_to`. x needs two numbers of padding, and `work` four more than the largest front.
   The precision is passed on as a constant, so that each gets its own loops. */
double sweep(FACTOR, double *x, double *work, int64_t single, int64_t block, int64_t negative,
             int64_t first, int64_t last, int64_t back_to) {
  if (single) {
    forward(layout, borders, values, x, work, first, last, 1);
    backward(layout, borders, values, x, work, back_to, last, block, negative, 1);
  } else {
    forward(layout, borders, values, x, work, first, last, 0);
    backward(layout, borders, values, x, work, back_to, last, block, negative, 0);
  }
  return 0;
}
