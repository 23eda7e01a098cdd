/* The computation of stencils: the charges that the m of each vertex puts on the grid.
 *
 * Integrating by parts, the charge on the grid function B is the integral of Ms m . grad B, which
 * covers volume and surface charges alike. For one vertex, m is its hat function times a unit
 * vector. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "stencils.h"

#define MAX_ORDER 8          /* as in grid.py */
#define LARGEST_WEIGHT 32765 /* which leaves room in 16 bits for the rounding carried over */

/* One axis of the grid. In interval i, function i + k is the polynomial with the coefficients
 * coefficients[power][k], in a coordinate that runs from 0 to 1. */
typedef struct {
    double origin, step, intervals, order;
    double coefficients[MAX_ORDER][MAX_ORDER];
} Axis;

/* The box of grid points that a vertex's charges can reach. */
typedef struct {
    int64_t vertex, first[3], size[3];
} StencilBox;

/* What the integration of one stencil needs. */
typedef struct {
    const Axis *axes;
    int64_t rule_size;
    const double *rule; /* for each point, four barycentric coordinates and a weight */
    double longest_edge_squared;
    const StencilBox *box;
    /* The stencil in doubles, by component of m and then as the box. Each line along the last axis
     * has MAX_ORDER points of padding, so that the innermost loops have a fixed length. */
    double *charges;
} Integration;

/* Evaluate the functions of the interval that holds x, and their slopes. Return that interval. */
static inline int64_t evaluate(const Axis *axis, double x, double *values, double *slopes) {
    double t = (x - axis->origin) / axis->step;
    int64_t interval = t < 0 ? 0 : t < axis->intervals ? t : axis->intervals - 1;
    t -= interval;
    for (int k = 0; k < MAX_ORDER; k++) values[k] = slopes[k] = 0;
    for (int n = axis->order - 1; n >= 0; n--) /* Horner's rule */
#pragma omp simd
        for (int k = 0; k < MAX_ORDER; k++) {
            slopes[k] = slopes[k] * t + values[k];
            values[k] = values[k] * t + axis->coefficients[n][k];
        }
    for (int k = 0; k < MAX_ORDER; k++) slopes[k] *= 1 / axis->step;
    return interval;
}

/* Add `moment` times grad B(x) to the charge of each grid function B: a point dipole at x along
 * each of the three axes. */
static void add_dipoles(const Integration *job, const double *x, double moment) {
    double values[3][MAX_ORDER], slopes[3][MAX_ORDER];
    const int64_t *size = job->box->size;
    const int64_t line_length = size[2] + MAX_ORDER;
    const int64_t per_component = size[0] * size[1] * line_length;
    int64_t first[3];
    for (int a = 0; a < 3; a++)
        first[a] = evaluate(job->axes + a, x[a], values[a], slopes[a]) - job->box->first[a];
    for (int i = 0; i < (int)job->axes[0].order; i++)
        for (int j = 0; j < (int)job->axes[1].order; j++) {
            double *line =
                job->charges + ((first[0] + i) * size[1] + first[1] + j) * line_length + first[2];
            double factors[3] = {slopes[0][i] * values[1][j], values[0][i] * slopes[1][j],
                                 values[0][i] * values[1][j]};
            for (int a = 0; a < 3; a++)
#pragma omp simd
                for (int k = 0; k < MAX_ORDER; k++)
                    line[a * per_component + k] +=
                        moment * factors[a] * (a < 2 ? values[2][k] : slopes[2][k]);
        }
}

/* Add the charges of a tetrahedron, whose `moment` is its volume times Ms. Each corner has its
 * position and then the value of the hat function. */
static void integrate_cell(const Integration *job, double corners[4][4], double moment) {
    /* Find the longest edge (p, q) that is too long for the rule. Without one, p stays 0. */
    int p = 0, q = 0;
    double longest = job->longest_edge_squared;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < i; j++) {
            double square = 0;
            for (int a = 0; a < 3; a++) square += pow(corners[i][a] - corners[j][a], 2);
            if (square > longest * (1 + 1e-6)) { /* so that rounding does not break ties */
                longest = square;
                p = i;
                q = j;
            }
        }

    /* Either bisect that edge, */
    for (int half = 0; p && half < 2; half++) {
        double part[4][4];
        memcpy(part, corners, sizeof part);
        for (int a = 0; a < 4; a++) part[half ? p : q][a] = (corners[p][a] + corners[q][a]) / 2;
        integrate_cell(job, part, moment / 2);
    }

    /* or apply the rule. */
    for (const double *point = job->rule; !p && point < job->rule + 5 * job->rule_size;
         point += 5) {
        double x[4] = {0}; /* the position and the hat */
        for (int i = 0; i < 4; i++)
            for (int a = 0; a < 4; a++) x[a] += point[i] * corners[i][a];
        add_dipoles(job, x, moment * point[4] * x[3]);
    }
}

/* Round a stencil's `charges` to 16-bit segments, set its `scales`, and return the number of
 * segments. What the rounding loses stays in `charges`.
 *
 * Each rounding error is carried over to the next point (error diffusion). So the faint edge of a
 * stencil is not lost, and no net charge arises. Points whose weights are zero start no segment. */
static int64_t quantise(const StencilBox *box, const int64_t *grid_first, const int64_t *grid_shape,
                        double *charges, double *scales, Segment *segments) {
    const int64_t *size = box->size;
    const int64_t line_length = size[2] + MAX_ORDER;
    const int64_t per_component = size[0] * size[1] * line_length;
    double carried[3] = {0};
    int64_t count = 0;
    for (int a = 0; a < 3; a++) {
        for (int64_t n = 0; n < per_component; n++) {
            double scale = fabs(charges[a * per_component + n]) * (1.0 / LARGEST_WEIGHT);
            scales[a] = scale > scales[a] ? scale : scales[a];
        }
    }
    for (int64_t line = 0; line < size[0] * size[1]; line++) {
        int64_t i = box->first[0] - grid_first[0] + line / size[1];
        int64_t j = box->first[1] - grid_first[1] + line % size[1];
        int64_t segment_start = -4;
        for (int64_t k = 0; k < size[2]; k++)
            for (int a = 0; a < 3; a++) {
                double *charge = charges + a * per_component + line * line_length + k;
                carried[a] += scales[a] ? *charge / scales[a] : 0;
                int64_t weight = llrint(carried[a]);
                if (!weight) continue;
                carried[a] -= weight;
                *charge -= weight * scales[a];
                if (k >= segment_start + 4) {
                    segment_start = k;
                    int64_t point =
                        (i * grid_shape[1] + j) * grid_shape[2] + box->first[2] - grid_first[2] + k;
                    segments[count++] = (Segment){.first_point = point};
                }
                segments[count - 1].weights[a][k - segment_start] = weight;
            }
    }
    return count;
}

/* Compute the stencils of `count` vertices. The parameters come in these groups:
 *   axes        the three axes of the grid
 *   quadrature  a rule on tetrahedra, which are bisected until no edge exceeds `longest_edge`
 *   mesh        the vertices' positions, the cells, each cell's volume times Ms, and the corners
 *               (4 cell + corner) at each vertex, in compressed sparse rows
 *   charges     scratch for the largest box, laid out as in `Integration`
 *   local grid  the first point and the shape of the part of the grid that this rank holds
 *   per_vertex  the stencils of each vertex; each holds what rounding has lost of the one before
 *   boxes       one for each vertex
 *   output      as STENCILS in product.c; start[0] and `scales` must come as zeros */
double compute_stencils(const Axis *axes,
                        int64_t rule_size, const double *rule, double longest_edge,
                        const double *positions, const int64_t *cells, const double *moments,
                        const int64_t *star_start, const int64_t *star,
                        double *charges,
                        const int64_t *grid_first, const int64_t *grid_shape,
                        int64_t per_vertex, int64_t count, const StencilBox *boxes,
                        int64_t *start, double *scales, Segment *segments) {
    for (const StencilBox *box = boxes; box < boxes + count; box++) {
        Integration job = {axes, rule_size, rule, longest_edge * longest_edge, box, charges};
        int64_t lines = box->size[0] * box->size[1];
        int64_t line_length = box->size[2] + MAX_ORDER;
        memset(charges, 0, 3 * lines * line_length * sizeof(double));
        for (int64_t n = star_start[box->vertex]; n < star_start[box->vertex + 1]; n++) {
            double corners[4][4];
            for (int i = 0; i < 4; i++) {
                memcpy(corners[i], positions + 3 * cells[star[n] / 4 * 4 + i], 3 * sizeof(double));
                corners[i][3] = i == star[n] % 4; /* the hat is one at the vertex itself */
            }
            integrate_cell(&job, corners, moments[star[n] / 4]);
        }
        for (int64_t n = 0; n < per_vertex; n++, start++, scales += 4)
            start[1] =
                *start + quantise(box, grid_first, grid_shape, charges, scales, segments + *start);
    }
    return 0;
}
