/* The storage of a stencil: the charges that the m of one vertex puts on the grid. */

#include <stdint.h>

/* The charges on four consecutive points along the grid's last axis, for each component of m.
 * `first_point` is an index into the flattened grid. The weights are multiples of a scale, of which
 * a stencil has one for each component. */
typedef struct {
    int32_t first_point;
    int16_t weights[3][4];
} Segment;
