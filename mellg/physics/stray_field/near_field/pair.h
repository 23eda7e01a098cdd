/* The integrals of one source element's potential over one target element.
 *
 * A source cell has one charge distribution, a constant, and a source face has three, its hats.
 * Likewise a target has one or three test functions. integrals[j][i] is the mean over the target of
 * test function i times the potential of distribution j. */

#include <string.h>

#include "triangle.h"

#define SOURCE_POINTS 8 /* of a source's quadrature rule, as in tables.py */

/* The geometry of a source. */
typedef struct {
    double centre[3];
    double clearance; /* see `clearance_spheres` in tables.py */
    double radius;    /* of a ball about the centre that holds it */
    double measure;   /* its volume or area */
    double x[3][SOURCE_POINTS];
} Source;

/* The vertices and the faces of a source. A cell lists a face as ~face if the face's normal points
 * into it. A face of the surface has -1 as its fourth vertex, and itself as face[0]. */
typedef struct {
    int64_t vertex[4], face[4];
} Topology;

#define IS_FACE(topology) ((topology)->vertex[3] < 0)

/* A target, with the tables that integrating over it needs. */
typedef struct {
    const double *c;              /* the coefficients of the kernel: see triangle.h */
    const double *source_weights; /* [4][SOURCE_POINTS]: for a cell, then for a face's three hats */
    const Face *faces;
    int64_t size;          /* the number of quadrature points, a multiple of eight */
    const double *x;       /* [3][size] */
    const double *weights; /* [tests][size]: the rule's weights times each test function */
} Target;

/* A sparse accumulator: sums for a few of many items. The n-th item met is item[n], and slot[item]
 * is that n, or -1 for an item that has not been met. */
typedef struct {
    int64_t count, *slot, *item;
    double *sums;
} Accumulator;

/* Return the `width` sums of an item. They start from zero when it is first met. */
INLINE double *sums_of(Accumulator *accumulator, int64_t item, int width) {
    if (accumulator->slot[item] < 0) {
        accumulator->item[accumulator->slot[item] = accumulator->count++] = item;
        memset(accumulator->sums + width * accumulator->slot[item], 0, width * sizeof(double));
    }
    return accumulator->sums + width * accumulator->slot[item];
}

/* Forget all items, in a time proportional to the number met. */
static void clear(Accumulator *accumulator) {
    while (accumulator->count) accumulator->slot[accumulator->item[--accumulator->count]] = -1;
}

/* Integrate by quadrature on both elements, for a source with 1 or 3 `distributions`. */
INLINE void integrate_by_quadrature(const Target *t, const Source *s, int tests, int distributions,
                                    double integrals[3][3]) {
    Lanes sums[3][3] = {0};
    for (int64_t p = 0; p < t->size; p += LANES) {
        Lanes potential[3] = {0};
        for (int q = 0; q < SOURCE_POINTS; q++) {
            Lanes r2 = {0};
            for (int a = 0; a < 3; a++) {
                Lanes step = *(const Lanes *)(t->x + a * t->size + p) - s->x[a][q];
                r2 += step * step;
            }
            Lanes far_field = BROADCAST(t->c[TERMS - 1]);
            for (int n = TERMS - 2; n >= 0; n--) far_field = far_field * r2 + t->c[n];
            Lanes kernel = where(r2 < 1, 1 / vsqrt(r2) - far_field, BROADCAST(0.0));
            for (int j = 0; j < distributions; j++)
                potential[j] +=
                    kernel * t->source_weights[(distributions > 1 ? j + 1 : 0) * SOURCE_POINTS + q];
        }
        for (int j = 0; j < distributions; j++)
            for (int i = 0; i < tests; i++)
                sums[j][i] += potential[j] * *(const Lanes *)(t->weights + i * t->size + p);
    }
    for (int j = 0; j < distributions; j++)
        for (int i = 0; i < tests; i++) integrals[j][i] = s->measure * sum_of_lanes(sums[j][i]);
}

/* Integrate a face's potentials in closed form over the target. integrals[3] receives the face's
 * share of its cell's integrals and, if `with_hats`, the first three rows those of its hats. */
INLINE void integrate_closed_form(const Target *t, int64_t face, int tests, int with_hats,
                                  double integrals[4][3]) {
    Lanes sums[4][3] = {0};
    for (int64_t p = 0; p < t->size; p += LANES) {
        Lanes x[3], values[4];
        for (int a = 0; a < 3; a++) x[a] = *(const Lanes *)(t->x + a * t->size + p);
        if (!triangle_potentials(t->faces + face, x, t->c, with_hats, values + 3, values)) continue;
        for (int j = with_hats ? 0 : 3; j < 4; j++)
            for (int i = 0; i < tests; i++)
                sums[j][i] += values[j] * *(const Lanes *)(t->weights + i * t->size + p);
    }
    for (int j = with_hats ? 0 : 3; j < 4; j++)
        for (int i = 0; i < tests; i++) integrals[j][i] = sum_of_lanes(sums[j][i]);
}

/* Compute the integrals of a pair: by quadrature if it is `well_separated`, else in closed form.
 * `face_shares` keeps each face's share for this target, since two cells use it. */
INLINE void integrate_pair(const Target *t, const Source *s, const Topology *topology, int tests,
                           int well_separated, Accumulator *face_shares, double integrals[3][3]) {
    double of_face[4][3] = {0};
    memset(integrals, 0, 9 * sizeof(double));
    if (well_separated) {
        if (IS_FACE(topology)) integrate_by_quadrature(t, s, tests, 3, integrals);
        else integrate_by_quadrature(t, s, tests, 1, integrals);
    } else if (IS_FACE(topology)) {
        integrate_closed_form(t, topology->face[0], tests, 1, of_face);
        memcpy(integrals, of_face, 9 * sizeof(double));
        memcpy(sums_of(face_shares, topology->face[0], 3), of_face[3], sizeof of_face[3]);
    } else {
        for (int k = 0; k < 4; k++) {
            int inward = topology->face[k] < 0;
            int64_t face = inward ? ~topology->face[k] : topology->face[k];
            int known = face_shares->slot[face] >= 0;
            double *share = sums_of(face_shares, face, 3);
            if (!known) {
                integrate_closed_form(t, face, tests, 0, of_face);
                memcpy(share, of_face[3], sizeof of_face[3]);
            }
            for (int i = 0; i < tests; i++) integrals[0][i] += inward ? -share[i] : share[i];
        }
    }
}
