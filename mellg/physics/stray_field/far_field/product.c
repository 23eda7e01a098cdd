/* The loops of a product with the far field's matrix. */

#include <string.h>

#include "../padded.h"
#include "stencils.h"

/* The parameters that describe `count` stencils:
 *   rows[count]       each stencil's row in a padded field
 *   start[count + 1]  where each stencil begins in `segments`
 *   scales[count]     the unit of its weights, for each component of m */
#define STENCILS \
    int64_t count, const int64_t *rows, const int64_t *start, const double4 *scales, \
        const Segment *segments

/* grid += P m: add the charges of m to the grid. */
double spread(STENCILS, double *grid, const double4 *m) {
    for (int64_t r = 0; r < count; r++) {
        const double4 scaled_m = m[rows[r]] * scales[r];
        for (const Segment *s = segments + start[r], *end = segments + start[r + 1]; s < end; s++) {
            __builtin_prefetch(s + 64);
            *(double4 *)(grid + s->first_point) += load_integers(s->weights[0]) * scaled_m[0] +
                                                   load_integers(s->weights[1]) * scaled_m[1] +
                                                   load_integers(s->weights[2]) * scaled_m[2];
        }
    }
    return 0;
}

/* y += P^T grid: add the gradient of the energy, given the potential on the grid. */
double gather(STENCILS, const double *grid, double4 *y) {
    for (int64_t r = 0; r < count; r++) {
        double4 sums[3] = {0};
        for (const Segment *s = segments + start[r], *end = segments + start[r + 1]; s < end; s++) {
            __builtin_prefetch(s + 64);
            for (int a = 0; a < 3; a++)
                sums[a] += load_integers(s->weights[a]) * *(const double4 *)(grid + s->first_point);
        }
        for (int a = 0; a < 3; a++)
            y[rows[r]][a] += scales[r][a] * (sums[a][0] + sums[a][1] + sums[a][2] + sums[a][3]);
    }
    return 0;
}

/* Convolve the complex spectrum[planes][points][frequencies] along its middle axis, in place.
 *
 * For each plane and frequency this is a product with a symmetric Toeplitz matrix. Their first
 * columns are the real influence[planes / 2 + 1][points][frequencies]; plane i shares that of plane
 * `planes` - i. `scratch` holds one plane of the spectrum. */
double convolve_thin_axis(int64_t points, int64_t frequencies, const double *influence,
                          double *scratch, int64_t planes, double *spectrum) {
    for (int64_t i = 0; i < planes; i++, spectrum += 2 * points * frequencies) {
        const double *kernel = influence + (2 * i > planes ? planes - i : i) * points * frequencies;
        memcpy(scratch, spectrum, 2 * points * frequencies * sizeof(double));
        memset(spectrum, 0, 2 * points * frequencies * sizeof(double));
        for (int64_t a = 0; a < points; a++)
            for (int64_t b = 0; b < points; b++) {
                const double *factor = kernel + (a > b ? a - b : b - a) * frequencies;
                const double *restrict charge = scratch + 2 * b * frequencies;
                double *restrict potential = spectrum + 2 * a * frequencies;
                for (int64_t k = 0; k < frequencies; k++)
                    for (int c = 0; c < 2; c++)
                        potential[2 * k + c] += factor[k] * charge[2 * k + c];
            }
    }
    return 0;
}
