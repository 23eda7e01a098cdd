/* A polynomial of a sparse matrix, applied to a padded field. */

#include "padded.h"

/* result = p(A) x by Horner's rule. A is a scalar matrix in compressed sparse rows, and p has
 * `terms` coefficients, the highest power first. `scratch` is as large as x. */
double apply_polynomial(int64_t rows, const int32_t *start, const int32_t *columns,
                        const double *entries, int64_t terms, const double *coefficients,
                        const double4 *x, double4 *scratch, double4 *result) {
    /* The two arrays swap roles at each step, such that the last step writes `result`. */
    double4 *next = terms % 2 ? result : scratch;
    double4 *previous = terms % 2 ? scratch : result;
    for (int64_t i = 0; i < rows; i++) next[i] = coefficients[0] * x[i];
    for (int64_t n = 1; n < terms; n++) {
        double4 *written = next;
        next = previous;
        previous = written;
        for (int64_t i = 0; i < rows; i++) {
            /* Two sums, over alternate entries, let the additions overlap. */
            double4 even = coefficients[n] * x[i];
            double4 odd = {0};
            int32_t k = start[i];
            for (; k + 1 < start[i + 1]; k += 2) {
                even += entries[k] * previous[columns[k]];
                odd += entries[k + 1] * previous[columns[k + 1]];
            }
            if (k < start[i + 1]) even += entries[k] * previous[columns[k]];
            next[i] = even + odd;
        }
    }
    return 0;
}
