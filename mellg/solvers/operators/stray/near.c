/* The short-range potential of m, integrated over cells and faces. */

#include <string.h>

#include "triangle.h"

#define LEAF 4
#define AHEAD 32
#define POINTS 8 /* of a source's rule */

/* A cell or a face of the surface, which has no fourth site. Its potential is taken from its rule
 * at targets farther away than its `clearance` and theirs together. */
typedef struct { double centre[3], clearance, radius, measure, x[3][POINTS]; } Source;
/* A face counts as ~face in the cell that its normal enters. */
typedef struct { int64_t site[4], face[4]; } Links;

typedef struct {
    const double *c, *rules; /* the softening; the weights of a cell's rule, then of three hats */
    const Face *faces;
    int64_t size; /* the target's points, a multiple of eight */
    const double *x, *weights;
} Target;

/* The leaves whose boxes are within reach of `box`. Box b of the tree holds 2b and 2b + 1. */
static int64_t within_reach(const double *tree, int64_t leaves, const double *box, int64_t *found) {
    int64_t stack[64] = {1}, depth = 1, count = 0;
    while (depth) {
        int64_t b = stack[--depth];
        double square = 0;
        for (int a = 0; a < 3; a++) {
            double below = tree[6 * b + a] - box[3 + a], above = box[a] - tree[6 * b + 3 + a];
            double gap = below > above ? below : above;
            square += gap > 0 ? gap * gap : 0;
        }
        if (square >= 1) continue;
        if (b >= leaves) found[count++] = b - leaves;
        else stack[depth++] = 2 * b + 1, stack[depth++] = 2 * b;
    }
    return count;
}

/* The tests of a cell's potential, or those of a face's three hats, by the source's rule. */
INLINE void by_rule(const Target *t, const Source *s, int tests, int hats, double result[3][3]) {
    Lanes sums[3][3] = {0};
    for (int64_t p = 0; p < t->size; p += LANES) {
        Lanes potential[3] = {0};
        for (int q = 0; q < POINTS; q++) {
            Lanes square = {0};
            for (int a = 0; a < 3; a++) {
                Lanes step = *(const Lanes *)(t->x + a * t->size + p) - s->x[a][q];
                square += step * step;
            }
            Lanes smooth = ALL(t->c[TERMS - 1]);
            for (int n = TERMS - 2; n >= 0; n--) smooth = smooth * square + t->c[n];
            Lanes kernel = choose(square < 1, 1 / root(square) - smooth, ALL(0.0));
            for (int j = 0; j < hats; j++)
                potential[j] += kernel * t->rules[(hats > 1 ? j + 1 : 0) * POINTS + q];
        }
        for (int j = 0; j < hats; j++)
            for (int i = 0; i < tests; i++)
                sums[j][i] += potential[j] * *(const Lanes *)(t->weights + i * t->size + p);
    }
    for (int j = 0; j < hats; j++)
        for (int i = 0; i < tests; i++) result[j][i] = s->measure * sum(sums[j][i]);
}

/* In closed form: the face's share of its cell's tests in `result[3]`, and those of its hats. */
INLINE void closed_form(const Target *t, int64_t face, int tests, int charged,
                        double result[4][3]) {
    Lanes sums[4][3] = {0};
    for (int64_t p = 0; p < t->size; p += LANES) {
        Lanes at[3], values[4];
        for (int a = 0; a < 3; a++) at[a] = *(const Lanes *)(t->x + a * t->size + p);
        if (!potentials(t->faces + face, at, t->c, charged, values + 3, values)) continue;
        for (int j = charged ? 0 : 3; j < 4; j++)
            for (int i = 0; i < tests; i++)
                sums[j][i] += values[j] * *(const Lanes *)(t->weights + i * t->size + p);
    }
    for (int j = charged ? 0 : 3; j < 4; j++)
        for (int i = 0; i < tests; i++) result[j][i] = sum(sums[j][i]);
}

/* Sums for a few of many items. `slot` is -1 for the others. */
typedef struct { int64_t count, *slot, *item; double *sums; } Tally;

INLINE double *entry(Tally *tally, int64_t item, int width) {
    if (tally->slot[item] < 0) {
        tally->item[tally->slot[item] = tally->count++] = item;
        memset(tally->sums + width * tally->slot[item], 0, width * sizeof(double));
    }
    return tally->sums + width * tally->slot[item];
}

static void clear(Tally *tally) {
    while (tally->count) tally->slot[tally->item[--tally->count]] = -1;
}

/* `shares` keeps each face's share, for the second cell that has it. */
INLINE void integrate(const Target *t, const Source *s, const Links *links, int tests, int distant,
                      Tally *shares, double result[3][3]) {
    double part[4][3] = {0};
    memset(result, 0, 9 * sizeof(double));
    if (distant) {
        links->site[3] < 0 ? by_rule(t, s, tests, 3, result) : by_rule(t, s, tests, 1, result);
    } else if (links->site[3] < 0) {
        closed_form(t, links->face[0], tests, 1, part);
        memcpy(result, part, 9 * sizeof(double));
        memcpy(entry(shares, links->face[0], 3), part[3], sizeof part[3]);
    } else {
        for (int k = 0; k < 4; k++) {
            int entering = links->face[k] < 0;
            int64_t face = entering ? ~links->face[k] : links->face[k];
            int known = shares->slot[face] >= 0;
            double *share = entry(shares, face, 3);
            if (!known) {
                closed_form(t, face, tests, 0, part);
                memcpy(share, part[3], sizeof part[3]);
            }
            for (int i = 0; i < tests; i++) result[0][i] += entering ? -share[i] : share[i];
        }
    }
}

INLINE void add_source(const Links *links, const double *density, int tests, double result[3][3],
                       Tally *sites) {
    int charged = links->site[3] < 0;
    if (!result[0][0] && !result[0][1] && !result[0][2]) return;
    for (int j = 0; j < 4 - charged; j++) {
        double *site = entry(sites, links->site[j], 3 * tests);
        for (int i = 0; i < tests; i++)
            for (int a = 0; a < 3; a++)
                site[3 * i + a] += result[charged ? j : 0][i] * density[3 * j + a];
    }
}

/* A regular mesh has few different pairs. Each is known by a hash of its shapes and its offset. */
typedef struct { uint64_t key; double result[3][3]; } Pair;

INLINE uint64_t mixed(uint64_t key, uint64_t more) {
    key = (key ^ more) * 0x9E3779B97F4A7C15;
    return key ^ key >> 32;
}

/* Where a pair is kept, or is to be. Pairs lie in the order of their first use, in which the next
 * target wants them again. `index` is a hash table of their places, at most half full, and then
 * their number. */
INLINE Pair *place_of(uint64_t key, int32_t *index, Pair *pairs, int64_t count) {
    if (index[2 * count] == count - 1) memset(index, 0, (2 * count + 1) * sizeof *index);
    uint64_t at = key;
    while (index[at &= 2 * count - 1] && pairs[index[at]].key != key) at++;
    if (!index[at]) pairs[index[at] = ++index[2 * count]].key = ~key;
    return pairs + index[at];
}

/* The box around the target's points, and the ball about `centre` that holds them. */
static double bounds(const Target *t, const double *centre, double *box) {
    double radius = 0;
    for (int a = 0; a < 3; a++) box[a] = box[3 + a] = t->x[a * t->size];
    for (int64_t p = 0; p < t->size; p++) {
        double square = 0;
        for (int a = 0; a < 3; a++) {
            double x = t->x[a * t->size + p];
            box[a] = x < box[a] ? x : box[a], box[3 + a] = x > box[3 + a] ? x : box[3 + a];
            square += (x - centre[a]) * (x - centre[a]);
        }
        radius = square > radius ? square : radius;
    }
    return sqrt(radius);
}

/* For each of `count` targets, `tests` weighted sums of the potential over its `size` points, as
 * sparse rows with three values a site. `balls` has each target's centre and clearance. Returns
 * how many targets there was `room` for. `slots` is -1 throughout; `items` and `sums` are
 * scratch. `index` and `pairs` start as zeros, and `pair_count` is a power of two. */
double test_potentials(const double *c, const double *rules, const Face *faces, int64_t face_count,
                       const Source *sources, const Links *links, const double *densities,
                       int64_t source_count, const double *tree, int64_t leaves, int64_t site_count,
                       int64_t *slots, int64_t *items, double *sums, int64_t pair_count,
                       int32_t *index, Pair *pairs,
                       const uint64_t *shapes_of_sources, int64_t count,
                       const uint64_t *shapes_of_targets, const double *balls,
                       int64_t size, const double *points, int64_t tests,
                       const double *weights, int64_t room, int64_t *start, int32_t *columns,
                       double *values) {
    Tally shares = {0, slots, items, sums};
    Tally sites = {0, slots + face_count, items + face_count, sums + 3 * face_count};
    int64_t *found = items + face_count + site_count;
    for (int64_t target = 0; target < count; target++) {
        Target t = {c, rules, faces, size, points + 3 * size * target, weights};
        const double *ball = balls + 4 * target;
        double box[6], radius = bounds(&t, ball, box);
        int64_t near = within_reach(tree, leaves, box, found);
        /* A few leaves at a time, so that their pairs can be fetched from memory together. */
        for (int64_t first = 0; first < near; first += AHEAD) {
            struct { int64_t k, distant; uint64_t key; } list[AHEAD * LEAF], *end = list;
            for (int64_t n = LEAF * first; n < LEAF * near && n < LEAF * (first + AHEAD); n++) {
                const int64_t k = LEAF * found[n / LEAF] + n % LEAF;
                if (k >= source_count) continue;
                const Source *s = sources + k;
                double square = 0, farthest = 1 + radius + s->radius;
                double apart = ball[3] + s->clearance;
                for (int a = 0; a < 3; a++) square += pow(s->centre[a] - ball[a], 2);
                if (square > farthest * farthest) continue;
                int distant = square > apart * apart;
                uint64_t key = mixed(shapes_of_targets[target], distant);
                key = mixed(key, shapes_of_sources[k]);
                for (int a = 0; a < 3; a++)
                    key = mixed(key, (int64_t)((s->centre[a] - ball[a] + 16.3) * 0x1p36));
                __builtin_prefetch(index + (key & (2 * pair_count - 1)));
                end->k = k, end->distant = distant, end++->key = key;
            }
            for (int64_t n = 0; n < end - list; n++) {
                const Pair *likely = pairs + index[list[n].key & (2 * pair_count - 1)];
                __builtin_prefetch(likely), __builtin_prefetch(likely->result[2]);
            }
            for (int64_t n = 0; n < end - list; n++) {
                const int64_t k = list[n].k, distant = list[n].distant;
                const uint64_t key = list[n].key;
                const Source *s = sources + k;
                Pair *pair = pair_count > 1 ? place_of(key, index, pairs, pair_count) : pairs;
                if (pair->key != key) {
                    pair->key = key;
                    if (tests == 1) integrate(&t, s, links + k, 1, distant, &shares, pair->result);
                    else integrate(&t, s, links + k, 3, distant, &shares, pair->result);
                }
                if (tests == 1) add_source(links + k, densities + 12 * k, 1, pair->result, &sites);
                else add_source(links + k, densities + 12 * k, 3, pair->result, &sites);
            }
        }
        int fits = *start + tests * sites.count <= room;
        for (int i = 0; fits && i < tests; i++, start++) {
            for (int64_t n = 0; n < sites.count; n++) {
                columns[*start + n] = sites.item[n];
                const double *tested = sites.sums + 3 * (tests * n + i);
                memcpy(values + 3 * (*start + n), tested, 3 * sizeof(double));
            }
            start[1] = *start + sites.count;
        }
        clear(&shares), clear(&sites);
        if (!fits) return target;
    }
    return count;
}
