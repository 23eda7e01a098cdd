/* Vectors of four doubles. A padded field has one for each vertex: three components and padding. */

#include <stdint.h>
#ifdef __AVX__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))

typedef double double4 __attribute__((vector_size(32), aligned(8), may_alias));

/* Four floats as doubles. Without the intrinsics, gcc converts them one at a time. */
INLINE double4 load_floats(const float *f) {
#ifdef __AVX__
    return _mm256_cvtps_pd(_mm_loadu_ps(f));
#else
    return (double4){f[0], f[1], f[2], f[3]};
#endif
}

/* Four 16-bit integers as doubles. */
INLINE double4 load_integers(const int16_t *w) {
#ifdef __AVX__
    return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_loadl_epi64((const __m128i *)w)));
#else
    return (double4){w[0], w[1], w[2], w[3]};
#endif
}
