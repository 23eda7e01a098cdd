/* The stored parts of the stray field at work. Fields have four numbers a site, the last unused. */

#include <stdint.h>
#include <string.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#include "groups.h"

#define INLINE static inline __attribute__((always_inline))
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

INLINE Four widen(const float *f) {
#ifdef __AVX__ /* gcc would convert these piecemeal */
    return _mm256_cvtps_pd(_mm_loadu_ps(f));
#else
    return (Four){f[0], f[1], f[2], f[3]};
#endif
}

INLINE Four widen_whole(const int16_t *w) {
#ifdef __AVX__
    return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_loadl_epi64((const __m128i *)w)));
#else
    return (Four){w[0], w[1], w[2], w[3]};
#endif
}

#define ROWS \
    int64_t count, const int64_t *rows, const int64_t *start, const int32_t *columns, \
        const void *blocks, const Four *scales

INLINE void add_rows(ROWS, const Four *x, Four *y, int whole) {
    for (int64_t r = 0; r < count; r++) {
        const Four scale = whole ? scales[r] : (Four){1, 1, 1, 0};
        Four sums[3] = {0}, own[3];
        for (int a = 0; a < 3; a++) own[a] = x[rows[r]][a] * scale[a] * scale;
        for (int64_t n = start[r]; n < start[r + 1]; n++) {
            const int16_t *integers = (const int16_t *)blocks + 9 * n;
            const float *floats = (const float *)blocks + 9 * n * !whole;
            __builtin_prefetch(whole ? (const void *)(integers + 1024) : floats + 512);
            Four other = x[columns[n]], sum = y[columns[n]];
            for (int a = 0; a < 3; a++) {
                Four line = whole ? widen_whole(integers + 3 * a) : widen(floats + 3 * a);
                sums[a] += line * other, sum += line * own[a];
            }
            y[columns[n]] = sum;
        }
        for (int a = 0; a < 3; a++) {
            const Four sum = sums[a] * scale;
            y[rows[r]][a] += scale[a] * (sum[0] + sum[1] + sum[2]);
        }
    }
}

/* y += (B + B^T) x, for some rows of B in blocks of 3 x 3, and then one spare number. They are
 * floats or, with `scales`, integers whose unit is scales[row][a] scales[row][b]. */
double add_symmetric(ROWS, const Four *x, Four *y) {
    if (scales) add_rows(count, rows, start, columns, blocks, scales, x, y, 1);
    else add_rows(count, rows, start, columns, blocks, scales, x, y, 0);
    return 0;
}

/* result = p(A) x by Horner's rule, for the `count` coefficients of p, the highest first. */
double polynomial(int64_t rows, const int32_t *start, const int32_t *columns, const double *entries,
                  int64_t count, const double *coefficients, const Four *x, Four *scratch,
                  Four *result) {
    Four *to = count % 2 ? result : scratch, *from = count % 2 ? scratch : result;
    for (int64_t i = 0; i < rows; i++) to[i] = coefficients[0] * x[i];
    for (int64_t n = 1; n < count; n++) {
        Four *last = to;
        to = from, from = last;
        for (int64_t i = 0; i < rows; i++) {
            Four even = coefficients[n] * x[i], odd = {0};
            int32_t k = start[i];
            for (; k + 1 < start[i + 1]; k += 2)
                even += entries[k] * from[columns[k]], odd += entries[k + 1] * from[columns[k + 1]];
            if (k < start[i + 1]) even += entries[k] * from[columns[k]];
            to[i] = even + odd;
        }
    }
    return 0;
}

#define SITES \
    int64_t count, const int64_t *rows, const int64_t *start, const Four *units, const Group *groups

double spread(SITES, double *grid, const Four *m) {
    for (int64_t r = 0; r < count; r++) {
        const Four own = m[rows[r]] * units[r];
        for (const Group *g = groups + start[r], *end = groups + start[r + 1]; g < end; g++) {
            __builtin_prefetch(g + 64);
            *(Four *)(grid + g->at) += widen_whole(g->weights[0]) * own[0] +
                                       widen_whole(g->weights[1]) * own[1] +
                                       widen_whole(g->weights[2]) * own[2];
        }
    }
    return 0;
}

/* The transpose of `spread`, added to y. */
double gather(SITES, const double *grid, Four *y) {
    for (int64_t r = 0; r < count; r++) {
        Four sums[3] = {0};
        for (const Group *g = groups + start[r], *end = groups + start[r + 1]; g < end; g++) {
            __builtin_prefetch(g + 64);
            for (int a = 0; a < 3; a++)
                sums[a] += widen_whole(g->weights[a]) * *(const Four *)(grid + g->at);
        }
        for (int a = 0; a < 3; a++)
            y[rows[r]][a] += units[r][a] * (sums[a][0] + sums[a][1] + sums[a][2] + sums[a][3]);
    }
    return 0;
}

/* Multiplies each plane of `waves`, of `levels` lines, by the symmetric Toeplitz matrices whose
 * first columns `symbol` has for half of the planes. `width` counts complex numbers. */
double couple_levels(int64_t levels, int64_t width, const double *symbol, double *scratch,
                     int64_t planes, double *waves) {
    for (int64_t i = 0; i < planes; i++, waves += 2 * levels * width) {
        const double *kernel = symbol + (2 * i > planes ? planes - i : i) * levels * width;
        memcpy(scratch, waves, 2 * levels * width * sizeof(double));
        memset(waves, 0, 2 * levels * width * sizeof(double));
        for (int64_t a = 0; a < levels; a++)
            for (int64_t b = 0; b < levels; b++) {
                const double *factor = kernel + (a > b ? a - b : b - a) * width;
                const double *restrict from = scratch + 2 * b * width;
                double *restrict to = waves + 2 * a * width;
                for (int64_t k = 0; k < width; k++)
                    for (int c = 0; c < 2; c++) to[2 * k + c] += factor[k] * from[2 * k + c];
            }
    }
    return 0;
}
