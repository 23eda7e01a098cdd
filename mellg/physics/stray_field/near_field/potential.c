/* The near field's potential of m, integrated over target elements as a sparse matrix.
 *
 * For each target, a tree of bounding boxes finds the sources within the cutoff, which is the unit
 * of length. pair.h integrates each pair, unless a cache has its integrals from a congruent one. */

#include "pair.h"

#define LEAF_SIZE 4        /* sources in a leaf of the tree, as in tables.py */
#define LEAVES_PER_PASS 32 /* whose pairs are prefetched from the cache together */
/* The offset between two centres is hashed in steps of 2^-36. The shift makes it positive, and
 * keeps round numbers away from the edge of a step. */
#define OFFSET_SHIFT 16.3
#define OFFSET_STEPS 0x1p36

/* List in `found` the leaves whose boxes are within the cutoff of `box`, and return their number.
 * A box is its lowest and its highest corner. Box b of the tree encloses boxes 2b and 2b + 1. */
static int64_t leaves_within_cutoff(const double *tree, int64_t leaves, const double *box,
                                    int64_t *found) {
    int64_t stack[64] = {1}; /* the root */
    int64_t depth = 1;
    int64_t count = 0;
    while (depth) {
        int64_t b = stack[--depth];
        double distance2 = 0;
        for (int a = 0; a < 3; a++) {
            double below = tree[6 * b + a] - box[3 + a];
            double above = box[a] - tree[6 * b + 3 + a];
            double gap = below > above ? below : above;
            distance2 += gap > 0 ? gap * gap : 0;
        }
        if (distance2 >= 1) continue;
        if (b >= leaves) {
            found[count++] = b - leaves;
        } else {
            stack[depth++] = 2 * b + 1;
            stack[depth++] = 2 * b;
        }
    }
    return count;
}

/* Multiply a pair's integrals by the source's density[corner][component of m], and add the
 * products to the sums [test function][component] of the source's vertices. */
INLINE void add_to_vertices(const Topology *topology, const double *density, int tests,
                            double integrals[3][3], Accumulator *vertices) {
    int is_face = IS_FACE(topology);
    if (!integrals[0][0] && !integrals[0][1] && !integrals[0][2]) return; /* beyond the cutoff */
    for (int j = 0; j < 4 - is_face; j++) {
        double *sums = sums_of(vertices, topology->vertex[j], 3 * tests);
        for (int i = 0; i < tests; i++)
            for (int a = 0; a < 3; a++)
                sums[3 * i + a] += integrals[is_face ? j : 0][i] * density[3 * j + a];
    }
}

/* A regular mesh has few different pairs. Each is known by a hash of its two shapes and of the
 * offset between them. */
typedef struct {
    uint64_t key;
    double integrals[3][3];
} CachedPair;

/* Return the hash `key` with one more number mixed in. */
INLINE uint64_t hash_combine(uint64_t key, uint64_t more) {
    key = (key ^ more) * 0x9E3779B97F4A7C15;
    return key ^ key >> 32;
}

/* Return the cache's entry for a key. If the entry is new, its own key differs from that one.
 *
 * `pairs` holds entries 1 to `capacity` - 1 in the order of their first use, which is the order in
 * which the next target wants them. `index` is a hash table of their positions, with linear probing
 * in 2 `capacity` slots. Its last number counts the entries. A full cache is emptied. */
INLINE CachedPair *cache_entry(uint64_t key, int32_t *index, CachedPair *pairs, int64_t capacity) {
    if (index[2 * capacity] == capacity - 1) memset(index, 0, (2 * capacity + 1) * sizeof *index);
    uint64_t slot = key;
    while (index[slot &= 2 * capacity - 1] && pairs[index[slot]].key != key) slot++;
    if (!index[slot]) {
        index[slot] = ++index[2 * capacity];
        pairs[index[slot]].key = ~key;
    }
    return pairs + index[slot];
}

/* Set `box` to the bounding box of the target's points, and return their largest distance from
 * `centre`. */
static double bound_target(const Target *t, const double *centre, double *box) {
    double radius2 = 0;
    for (int a = 0; a < 3; a++) box[a] = box[3 + a] = t->x[a * t->size];
    for (int64_t p = 0; p < t->size; p++) {
        double distance2 = 0;
        for (int a = 0; a < 3; a++) {
            double x = t->x[a * t->size + p];
            box[a] = x < box[a] ? x : box[a];
            box[3 + a] = x > box[3 + a] ? x : box[3 + a];
            distance2 += (x - centre[a]) * (x - centre[a]);
        }
        radius2 = distance2 > radius2 ? distance2 : radius2;
    }
    return sqrt(radius2);
}

/* A source that may be within the cutoff of the present target, and the key of that pair. */
typedef struct {
    int64_t source, well_separated;
    uint64_t key;
} Candidate;

/* For each of `count` targets and each of its `tests` test functions, compute the mean of that
 * function times the potential, as a linear function of m. Return how many targets were done
 * before the output was full. The parameters come in these groups:
 *
 *   kernel      c and source_weights, as in `Target`
 *   faces       every triangle of the mesh
 *   sources     their geometry, their topology, and densities[source][corner][component of m]
 *   tree        of bounding boxes, with so many leaves
 *   scratch     for two accumulators, of faces and of vertices; `slots` must be -1 throughout, and
 *               `items` also has room for the leaves found
 *   cache       of `cache_size` pairs, a power of two; its arrays start as zeros, and last from one
 *               call to the next; `source_hashes` tell the sources' shapes
 *   targets     their number, the hashes of their shapes, and spheres[target] = centre, clearance
 *   quadrature  points[target][3][size] and weights[tests][size]
 *   output      compressed sparse rows of at most `capacity` entries, with a row for each test
 *               function, a column for each vertex, and three values in an entry */
double integrate_potentials(const double *c, const double *source_weights,
                            const Face *faces, int64_t face_count,
                            const Source *sources, const Topology *topology,
                            const double *densities, int64_t source_count,
                            const double *tree, int64_t leaves,
                            int64_t vertex_count, int64_t *slots, int64_t *items, double *sums,
                            int64_t cache_size, int32_t *index, CachedPair *pairs,
                            const uint64_t *source_hashes,
                            int64_t count, const uint64_t *target_hashes, const double *spheres,
                            int64_t size, const double *points, int64_t tests,
                            const double *weights,
                            int64_t capacity, int64_t *start, int32_t *columns, double *values) {
    Accumulator face_shares = {0, slots, items, sums};
    Accumulator vertices = {0, slots + face_count, items + face_count, sums + 3 * face_count};
    int64_t *found = items + face_count + vertex_count;
    for (int64_t target = 0; target < count; target++) {
        Target t = {c, source_weights, faces, size, points + 3 * size * target, weights};
        const double *sphere = spheres + 4 * target;
        double box[6];
        double radius = bound_target(&t, sphere, box);
        int64_t found_count = leaves_within_cutoff(tree, leaves, box, found);
        for (int64_t first = 0; first < found_count; first += LEAVES_PER_PASS) {
            /* List the sources of these leaves that may be in range, and prefetch their slots. */
            Candidate list[LEAVES_PER_PASS * LEAF_SIZE];
            Candidate *end = list;
            for (int64_t n = LEAF_SIZE * first;
                 n < LEAF_SIZE * found_count && n < LEAF_SIZE * (first + LEAVES_PER_PASS); n++) {
                const int64_t k = LEAF_SIZE * found[n / LEAF_SIZE] + n % LEAF_SIZE;
                if (k >= source_count) continue;
                const Source *s = sources + k;
                double distance2 = 0;
                double range = 1 + radius + s->radius;
                double clearance = sphere[3] + s->clearance;
                for (int a = 0; a < 3; a++) distance2 += pow(s->centre[a] - sphere[a], 2);
                if (distance2 > range * range) continue;
                int well_separated = distance2 > clearance * clearance;
                uint64_t key = hash_combine(target_hashes[target], well_separated);
                key = hash_combine(key, source_hashes[k]);
                for (int a = 0; a < 3; a++) {
                    double offset = s->centre[a] - sphere[a];
                    key = hash_combine(key, (int64_t)((offset + OFFSET_SHIFT) * OFFSET_STEPS));
                }
                __builtin_prefetch(index + (key & (2 * cache_size - 1)));
                end->source = k;
                end->well_separated = well_separated;
                end->key = key;
                end++;
            }

            /* Prefetch the cached pairs that those slots point to. */
            for (int64_t n = 0; n < end - list; n++) {
                const CachedPair *likely = pairs + index[list[n].key & (2 * cache_size - 1)];
                __builtin_prefetch(likely);
                __builtin_prefetch(likely->integrals[2]);
            }

            /* Integrate the pairs that are not cached, and add all of them up. The number of test
             * functions is passed on as a constant, so that the loops over them are unrolled. */
            for (int64_t n = 0; n < end - list; n++) {
                const int64_t k = list[n].source;
                const int64_t separated = list[n].well_separated;
                const uint64_t key = list[n].key;
                const Source *s = sources + k;
                CachedPair *pair =
                    cache_size > 1 ? cache_entry(key, index, pairs, cache_size) : pairs;
                double(*integrals)[3] = pair->integrals;
                if (pair->key != key) {
                    pair->key = key;
                    if (tests == 1)
                        integrate_pair(&t, s, topology + k, 1, separated, &face_shares, integrals);
                    else
                        integrate_pair(&t, s, topology + k, 3, separated, &face_shares, integrals);
                }
                if (tests == 1)
                    add_to_vertices(topology + k, densities + 12 * k, 1, integrals, &vertices);
                else
                    add_to_vertices(topology + k, densities + 12 * k, 3, integrals, &vertices);
            }
        }

        /* Write a row for each test function. */
        int fits = *start + tests * vertices.count <= capacity;
        for (int i = 0; fits && i < tests; i++, start++) {
            for (int64_t n = 0; n < vertices.count; n++) {
                columns[*start + n] = vertices.item[n];
                const double *entry = vertices.sums + 3 * (tests * n + i);
                memcpy(values + 3 * (*start + n), entry, 3 * sizeof(double));
            }
            start[1] = *start + vertices.count;
        }
        clear(&face_shares);
        clear(&vertices);
        if (!fits) return target;
    }
    return count;
}
