/* The near field's potential of a triangle in closed form, at several points at once.
 *
 * Lengths are in units of the cutoff. The kernel is k(r) = 1/r - sum c_n r^2n up to r = 1, and zero
 * beyond. Let g(r) = 1/2r - sum c_n r^2n / (2n + 3), so that div(r g) = k. A cell of unit charge
 * density then has the potential sum over its faces of (height * integral of g).
 *
 * So every potential is an integral over the part of a triangle within the cutoff. The divergence
 * theorem in the plane moves it to the boundary of that part: the edges as clipped by the cutoff
 * sphere, and the circular arcs between them. */

#include "lanes.h"

#define TERMS 6 /* coefficients c_n, as in kernel.py */

/* A triangle. Edge e runs from corner e to the next. */
typedef struct {
    double corner[3][3];
    double tangent[3][3]; /* the unit vector along each edge */
    double outward[3][3]; /* the unit normal of each edge, in the triangle's plane */
    double normal[3];
    double length[3];
} Face;

INLINE Lanes dot(const Lanes *v, const double *direction) {
    return v[0] * direction[0] + v[1] * direction[1] + v[2] * direction[2];
}

/* Evaluate the potentials of the face f at the points x[3], for the coefficients c of the kernel.
 *
 * `cell_share` receives the face's share of the potential of the cell that its normal leaves. If
 * `with_hats`, `hats` receives the potentials of the three linear surface charges that are one at a
 * corner. Returns 0, and writes nothing, if the face is beyond the cutoff of all the points. */
INLINE int triangle_potentials(const Face *f, const Lanes *x, const double *c, int with_hats,
                               Lanes *cell_share, Lanes *hats) {
    Lanes to_corner[3][3];
    Lanes edge_distance[3]; /* in the plane, and positive on the triangle's side of the edge */
    Lanes zero = {0};
    Lanes one = BROADCAST(1.0);
    for (int e = 0; e < 3; e++) {
        for (int a = 0; a < 3; a++) to_corner[e][a] = f->corner[e][a] - x[a];
        edge_distance[e] = dot(to_corner[e], f->outward[e]);
    }
    Lanes height = dot(to_corner[0], f->normal);
    Lanes z = vmin(vabs(height), one);
    Lanes z2 = z * z;
    Lanes outside = vmin(vmin(edge_distance[0], edge_distance[1]), vmin(edge_distance[2], zero));
    if (!any_less(outside * outside + z2, one)) return 0;

    Lanes arcs = zero;             /* the total angle of the arcs */
    Lanes coulomb = zero;          /* the integral of 1/r over the area */
    Lanes edge_sums[TERMS] = {0};  /* sum over the edges of d * integral of r^2n */
    Lanes edge_moments[3] = {0};   /* the integral of K along each edge: K' = r k and K(1) = 0 */
    for (int e = 0; e < 3; e++) {
        Lanes d = edge_distance[e];
        Lanes d2 = d * d;
        Lanes line2 = d2 + z2 + 1e-60; /* the squared distance to the edge's line, never zero */
        Lanes half_chord = vsqrt(vmax(1 - line2, zero));
        /* Measured from the point of the line that is nearest to x, the edge runs from `tail` to
         * `head`, and its part within the cutoff from s to t. */
        Lanes tail = dot(to_corner[e], f->tangent[e]);
        Lanes head = tail + f->length[e];
        Lanes s = vmin(vmax(-half_chord, tail), head);
        Lanes t = vmin(vmax(half_chord, tail), head);
        if (any_less(tail, s) | any_less(t, head)) {
            /* Arcs replace the two clipped ends. Their angles are those of x1 + i y1 and of
             * x2 + i y2, so that the product of these numbers has their sum. */
            Lanes x1 = d2 + s * tail;
            Lanes y1 = d * (s - tail);
            Lanes x2 = d2 + t * head;
            Lanes y2 = d * (head - t);
            arcs += vatan2(x1 * y2 + x2 * y1, x1 * x2 - y1 * y2);
        }
        if (!any_less(s, t)) continue;

        /* The distances from x to the two ends, and the integral of 1/r between them. That is
         * log((rt + t) / (rs + s)), in a form without cancellation where s or t is negative. */
        Lanes rs2 = line2 + s * s;
        Lanes rt2 = line2 + t * t;
        Lanes rs = vsqrt(rs2);
        Lanes rt = vsqrt(rt2);
        Lanes ps = rs + vabs(s);
        Lanes pt = rt + vabs(t);
        Lanes logarithm = log_ratio(where(t < 0, ps, where(s < 0, pt * ps, pt)),
                                    where(t < 0, pt, where(s < 0, line2, ps)));
        /* The angle is atan(d t / xt) - atan(d s / xs), the edge's share of the solid angle. */
        Lanes xs = line2 + z * rs;
        Lanes xt = line2 + z * rt;
        coulomb += d * logarithm - z * vatan2(d * (t * xs - s * xt), xs * xt + d2 * s * t);

        /* `power` is the integral of r^2n along the edge, by recurrence in n. */
        Lanes length = t - s;
        Lanes power = length;
        Lanes moment = 0.5 * (t * rt - s * rs + line2 * logarithm) - length;
#pragma GCC unroll 8
        for (int n = 0; n < TERMS; n++) {
            edge_sums[n] += d * power;
            s *= rs2;
            t *= rt2;
            Lanes next = (t - s + (2 * n + 2.0) * line2 * power) * (1.0 / (2 * n + 3));
            if (with_hats) moment -= c[n] * (1.0 / (2 * n + 2)) * (next - length);
            power = next;
        }
        edge_moments[e] = moment;
    }
    coulomb += arcs * (1 - z);
    arcs *= 1 - z2; /* times their squared radius, which makes them a term of each edge sum */

    /* The integrals of k and of g over the area. `power` is now that of r^2n over the area. */
    Lanes k = coulomb;
    Lanes g = 0.5 * coulomb;
    Lanes power = zero;
#pragma GCC unroll 8
    for (int n = 0; n < TERMS; n++) {
        power = (edge_sums[n] + arcs + 2.0 * n * z2 * power) * (1.0 / (2 * n + 2));
        k -= c[n] * power;
        g -= c[n] * (1.0 / (2 * n + 3)) * power;
    }
    *cell_share = height * g;

    /* The hat of the corner opposite edge e is the distance from that edge over the altitude. Its
     * value at x multiplies the integral of k, and its gradient the edges' moments. */
    for (int e = 0; with_hats && e < 3; e++) {
        const double *out = f->outward[e];
        const double *apex = f->corner[(e + 2) % 3];
        double altitude = 0;
        Lanes hat = edge_distance[e] * k;
        for (int a = 0; a < 3; a++) altitude += (f->corner[e][a] - apex[a]) * out[a];
        for (int o = 0; o < 3; o++) {
            const double *other = f->outward[o];
            hat -= edge_moments[o] * (out[0] * other[0] + out[1] * other[1] + out[2] * other[2]);
        }
        hats[(e + 2) % 3] = hat * (1 / altitude);
    }
    return 1;
}
