/* The product of the near field's symmetric matrix with a padded field. */

#include "../padded.h"

/* The parameters that describe `count` rows of a matrix B of 3 x 3 blocks:
 *   rows[count]       the vertex of each row
 *   start[count + 1]  where each row begins in `columns` and `blocks`
 *   blocks            nine numbers for each block, row-major, and one spare number at the end,
 *                     since three are loaded as four
 *   scales[count]     NULL if the blocks are floats. Otherwise they are 16-bit integers, and entry
 *                     (a, b) in row r is in units of scales[r][a] scales[r][b]. */
#define BLOCK_ROWS \
    int64_t count, const int64_t *rows, const int64_t *start, const int32_t *columns, \
        const void *blocks, const double4 *scales

/* The loop of `add_symmetric_product`, which is inlined once for each type of block. */
INLINE void add_rows(BLOCK_ROWS, const double4 *x, double4 *y, int quantised) {
    for (int64_t r = 0; r < count; r++) {
        /* Its fourth entry is zero, which cancels the fourth number of each load. */
        const double4 scale = quantised ? scales[r] : (double4){1, 1, 1, 0};
        double4 row_sums[3] = {0};
        double4 x_row[3];
        for (int a = 0; a < 3; a++) x_row[a] = x[rows[r]][a] * scale[a] * scale;
        for (int64_t n = start[r]; n < start[r + 1]; n++) {
            const int16_t *integers = (const int16_t *)blocks + 9 * n;
            /* If the blocks are integers, this unused pointer must stay within them. */
            const float *floats = (const float *)blocks + 9 * n * !quantised;
            __builtin_prefetch(quantised ? (const void *)(integers + 1024) : floats + 512);
            double4 x_column = x[columns[n]];
            double4 y_column = y[columns[n]];
            for (int a = 0; a < 3; a++) {
                double4 line =
                    quantised ? load_integers(integers + 3 * a) : load_floats(floats + 3 * a);
                row_sums[a] += line * x_column; /* for B x */
                y_column += line * x_row[a];    /* for B^T x */
            }
            y[columns[n]] = y_column;
        }
        for (int a = 0; a < 3; a++) {
            const double4 sum = row_sums[a] * scale;
            y[rows[r]][a] += scale[a] * (sum[0] + sum[1] + sum[2]);
        }
    }
}

/* y += (B + B^T) x */
double add_symmetric_product(BLOCK_ROWS, const double4 *x, double4 *y) {
    if (scales) add_rows(count, rows, start, columns, blocks, scales, x, y, 1);
    else add_rows(count, rows, start, columns, blocks, scales, x, y, 0);
    return 0;
}
