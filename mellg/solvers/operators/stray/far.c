/* The charges that a site's hat function puts on the grid: the integrals of hat times grad B. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "groups.h"

#define ORDER 8 /* at most */

/* In interval i, functions i to i + order - 1 are the polynomials with these coefficients. */
typedef struct { double origin, step, intervals, order, coefficients[ORDER][ORDER]; } Axis;
typedef struct { int64_t site, low[3], size[3]; } Patch;
typedef struct {
    const Axis *axes;
    int64_t points;
    const double *rule; /* four barycentric coordinates and a weight */
    double longest;     /* the square of the longest edge that the rule may span */
    const Patch *patch;
    double *sums; /* by component, then as on the grid */
} Work;

static inline int64_t evaluate(const Axis *axis, double x, double *values, double *slopes) {
    double t = (x - axis->origin) / axis->step;
    int64_t interval = t < 0 ? 0 : t < axis->intervals ? t : axis->intervals - 1;
    t -= interval;
    for (int k = 0; k < ORDER; k++) values[k] = slopes[k] = 0;
    for (int n = axis->order - 1; n >= 0; n--)
#pragma omp simd
        for (int k = 0; k < ORDER; k++) {
            slopes[k] = slopes[k] * t + values[k];
            values[k] = values[k] * t + axis->coefficients[n][k];
        }
    for (int k = 0; k < ORDER; k++) slopes[k] *= 1 / axis->step;
    return interval;
}

static void add_dipoles(const Work *w, const double *x, double moment) {
    double values[3][ORDER], slopes[3][ORDER];
    const int64_t *size = w->patch->size, line = size[2] + ORDER, all = size[0] * size[1] * line;
    int64_t first[3];
    for (int a = 0; a < 3; a++)
        first[a] = evaluate(w->axes + a, x[a], values[a], slopes[a]) - w->patch->low[a];
    for (int i = 0; i < (int)w->axes[0].order; i++)
        for (int j = 0; j < (int)w->axes[1].order; j++) {
            double *to = w->sums + ((first[0] + i) * size[1] + first[1] + j) * line + first[2];
            double factors[3] = {slopes[0][i] * values[1][j], values[0][i] * slopes[1][j],
                                 values[0][i] * values[1][j]};
            for (int a = 0; a < 3; a++)
#pragma omp simd
                for (int k = 0; k < ORDER; k++)
                    to[a * all + k] += moment * factors[a] * (a < 2 ? values[2][k] : slopes[2][k]);
        }
}

/* Each corner has its position, and then the value of the hat. Long cells are bisected. */
static void integrate(const Work *w, double corners[4][4], double volume) {
    int p = 0, q = 0;
    double longest = w->longest;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < i; j++) {
            double square = 0;
            for (int a = 0; a < 3; a++) square += pow(corners[i][a] - corners[j][a], 2);
            if (square > longest * (1 + 1e-6)) longest = square, p = i, q = j;
        }
    for (int half = 0; p && half < 2; half++) {
        double part[4][4];
        memcpy(part, corners, sizeof part);
        for (int a = 0; a < 4; a++) part[half ? p : q][a] = (corners[p][a] + corners[q][a]) / 2;
        integrate(w, part, volume / 2);
    }
    for (const double *point = w->rule; !p && point < w->rule + 5 * w->points; point += 5) {
        double x[4] = {0};
        for (int i = 0; i < 4; i++)
            for (int a = 0; a < 4; a++) x[a] += point[i] * corners[i][a];
        add_dipoles(w, x, volume * point[4] * x[3]);
    }
}

/* Moves `sums` into groups, leaving what 16 bits cannot hold, and returns how many. It is the
 * running total that is rounded, so the faint edge of a patch is not lost and no net charge is
 * made. Points that get nothing need no group. */
static int64_t encode(const Patch *patch, const int64_t *low, const int64_t *shape, double *sums,
                      double *units, Group *groups) {
    const int64_t *size = patch->size, line = size[2] + ORDER, all = size[0] * size[1] * line;
    double owed[3] = {0};
    int64_t count = 0;
    for (int a = 0; a < 3; a++) {
        for (int64_t n = 0; n < all; n++) {
            double unit = fabs(sums[a * all + n]) * (1.0 / 32765);
            units[a] = unit > units[a] ? unit : units[a];
        }
    }
    for (int64_t l = 0; l < size[0] * size[1]; l++) {
        int64_t i = patch->low[0] - low[0] + l / size[1], j = patch->low[1] - low[1] + l % size[1];
        int64_t first = -4;
        for (int64_t k = 0; k < size[2]; k++)
            for (int a = 0; a < 3; a++) {
                double *sum = sums + a * all + l * line + k;
                owed[a] += units[a] ? *sum / units[a] : 0;
                int64_t weight = llrint(owed[a]);
                if (!weight) continue;
                owed[a] -= weight, *sum -= weight * units[a];
                if (k >= first + 4) {
                    first = k;
                    int64_t at = (i * shape[1] + j) * shape[2] + patch->low[2] - low[2] + k;
                    groups[count++] = (Group){.at = at};
                }
                groups[count - 1].weights[a][k - first] = weight;
            }
    }
    return count;
}

/* Fills the groups of some patches, in `layers` of which each holds what the last has left, for a
 * part of the grid that begins at `low`. `moments` is each cell's volume times its Ms. `sums` is
 * scratch for the largest patch, with ORDER more points in each line. `units` starts as zeros. */
double fill_patches(const Axis *axes, int64_t points, const double *rule, double longest,
                    const double *positions, const int64_t *cells, const double *moments,
                    const int64_t *star_start, const int64_t *star, double *sums,
                    const int64_t *low, const int64_t *shape, int64_t layers, int64_t count,
                    const Patch *patches, int64_t *start, double *units, Group *groups) {
    for (const Patch *patch = patches; patch < patches + count; patch++) {
        Work work = {axes, points, rule, longest * longest, patch, sums};
        int64_t lines = patch->size[0] * patch->size[1], line = patch->size[2] + ORDER;
        memset(sums, 0, 3 * lines * line * sizeof(double));
        for (int64_t n = star_start[patch->site]; n < star_start[patch->site + 1]; n++) {
            double corners[4][4];
            for (int i = 0; i < 4; i++) {
                memcpy(corners[i], positions + 3 * cells[star[n] / 4 * 4 + i], 3 * sizeof(double));
                corners[i][3] = i == star[n] % 4;
            }
            integrate(&work, corners, moments[star[n] / 4]);
        }
        for (int64_t layer = 0; layer < layers; layer++, start++, units += 4)
            start[1] = *start + encode(patch, low, shape, sums, units, groups + *start);
    }
    return 0;
}
