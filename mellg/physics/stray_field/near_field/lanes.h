/* SIMD vectors of doubles, with the elementary functions that the potentials need.
 *
 * Each lane holds the value at one quadrature point. The logarithm and the arctangent are written
 * out, because the C library has no portable vector forms of them. */

#include <math.h>
#include <stdint.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#ifdef __AVX__
#define LANES 4
#else
#define LANES 2
#endif
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
/* The result of a comparison, with all bits set where it holds; or the bits of Lanes, signed. */
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));
#define BROADCAST(x) ((x) - (Lanes){0})

/* In each lane, mask ? a : b. */
INLINE Lanes where(Mask mask, Lanes a, Lanes b) {
#if LANES == 4
    return _mm256_blendv_pd(b, a, (Lanes)mask);
#else
    return (Lanes)((mask & (Mask)a) | (~mask & (Mask)b));
#endif
}

/* `any_less` tells whether a < b in any lane, and `sum_of_lanes` adds the lanes up. */
#if LANES == 4
#define vsqrt _mm256_sqrt_pd
#define vmin _mm256_min_pd
#define vmax _mm256_max_pd
#define any_less(a, b) _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ))
INLINE double sum_of_lanes(Lanes a) { return (a[0] + a[2]) + (a[1] + a[3]); }
#else
INLINE Lanes vsqrt(Lanes a) { return (Lanes){sqrt(a[0]), sqrt(a[1])}; }
INLINE Lanes vmin(Lanes a, Lanes b) { return where(a < b, a, b); }
INLINE Lanes vmax(Lanes a, Lanes b) { return where(a > b, a, b); }
INLINE int any_less(Lanes a, Lanes b) { return a[0] < b[0] || a[1] < b[1]; }
INLINE double sum_of_lanes(Lanes a) { return a[0] + a[1]; }
#endif

INLINE Lanes vabs(Lanes a) { return (Lanes)((Mask)a & INT64_MAX); }

/* 1 + x/3 + x^2/5 + ..., to rounding for |x| < 0.04. This is atanh(t) / t for x = t^2, and
 * atan(t) / t for x = -t^2. The even and the odd powers are summed apart, so that they overlap. */
INLINE Lanes atanh_series(Lanes x) {
    Lanes square = x * x;
    Lanes even = BROADCAST(1.0 / 21);
    Lanes odd = BROADCAST(1.0 / 19);
#pragma GCC unroll 8
    for (int n = 17; n > 1; n -= 4) {
        even = even * square + 1.0 / n;
        odd = odd * square + 1.0 / (n - 2);
    }
    return 1 + x * (odd + x * even);
}

/* log(a / b) for positive a and b. With b scaled by a power of two until it is within a factor
 * sqrt(2) of a, the rest is 2 atanh((a - b) / (a + b)). */
INLINE Lanes log_ratio(Lanes a, Lanes b) {
    /* The difference of the bit patterns, rounded to the exponent field, is about that power. */
    Mask shift = ((Mask)a - (Mask)b + (1LL << 51)) & -(1LL << 52);
    b = (Lanes)((Mask)b + shift);
    /* AVX2 cannot convert 64-bit integers to doubles, but can put them in the last bits of 2^52. */
    Bits biased = (Bits)(shift + (1LL << 62)) >> 52;
    Lanes power = (Lanes)(biased | (Bits)BROADCAST(0x1p52)) - (0x1p52 + 1024);
    Mask too_high = a > M_SQRT2 * b;
    Mask too_low = b > M_SQRT2 * a;
    power += where(too_high, BROADCAST(1.0), where(too_low, BROADCAST(-1.0), BROADCAST(0.0)));
    b = where(too_high, b + b, where(too_low, 0.5 * b, b));
    Lanes t = (a - b) / (a + b);
    return M_LN2 * power + 2 * t * atanh_series(t * t);
}

#define TAN_PI_16 0.198912367379658
#define TAN_3_PI_16 0.668178637919299

/* atan2(y, x). The point is reflected into the first octant, and then rotated back by 0, pi/8 or
 * pi/4, which leaves an angle below pi/16 for the series. */
INLINE Lanes vatan2(Lanes y, Lanes x) {
    Lanes abs_x = vabs(x);
    Lanes abs_y = vabs(y);
    Lanes low = vmin(abs_x, abs_y);
    Lanes high = vmax(abs_x, abs_y);
    Mask past_first = low > TAN_PI_16 * high;
    Mask past_second = low > TAN_3_PI_16 * high;
    Lanes slope = where(past_second, BROADCAST(1.0),
                        where(past_first, BROADCAST(M_SQRT2 - 1), BROADCAST(0.0)));
    Lanes angle = where(past_second, BROADCAST(M_PI_4),
                        where(past_first, BROADCAST(M_PI / 8), BROADCAST(0.0)));
    Lanes t = (low - slope * high) / (high + slope * low + 1e-290); /* 0 at the origin */
    angle += t * atanh_series(-t * t);
    angle = where(abs_y > abs_x, M_PI_2 - angle, angle);
    angle = where(x < 0, M_PI - angle, angle);
    return (Lanes)((Mask)angle | ((Mask)y & INT64_MIN)); /* with the sign of y */
}
