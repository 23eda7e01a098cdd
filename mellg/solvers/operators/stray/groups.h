/* The charges of a site on the grid come in groups of four points in a line, from the point `at`
 * on. They are whole multiples of a unit, of which the site has one for each component of m. */

#include <stdint.h>

typedef struct { int32_t at; int16_t weights[3][4]; } Group;
