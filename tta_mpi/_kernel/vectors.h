/* Registers of 1, 2, 4 and 8 doubles, with the same few operations on each:
 *
 *   load, store    at any address of a double;
 *   times_i        multiply the complex numbers in a register by i;
 *   spread         give lane l the value p[parts * slice_of[l]], as plan_spread prepared it.
 *
 * Arithmetic is that of the vector extensions of GCC and Clang. */

#define PASTE(a, b) a##b
#define JOIN(a, b) PASTE(a, b)

typedef double Vector1;
typedef Size Spread1;

INLINE Vector1 load1(const double *p) { return *p; }
INLINE void store1(double *p, Vector1 v) { *p = v; }
INLINE Vector1 times_i1(Vector1 v) { return v; } /* not reached: one lane is never complex */
INLINE Spread1 plan_spread1(const Size *slice_of, Size parts) { return parts * slice_of[0]; }
INLINE Vector1 spread1(const double *p, Spread1 s) { return p[s]; }

typedef double Vector2 __attribute__((vector_size(16), aligned(8)));
typedef struct {
    Size low, high;
} Spread2;

INLINE Vector2 load2(const double *p) { return *(const Vector2 *)p; }
INLINE void store2(double *p, Vector2 v) { *(Vector2 *)p = v; }
INLINE Vector2 times_i2(Vector2 v) { return (Vector2){v[1], v[0]} * (Vector2){-1, 1}; }
INLINE Vector2 spread2(const double *p, Spread2 s) { return (Vector2){p[s.low], p[s.high]}; }

INLINE Spread2 plan_spread2(const Size *slice_of, Size parts)
{
    return (Spread2){parts * slice_of[0], parts * slice_of[1]};
}

#ifdef __x86_64__
#include <immintrin.h>

#define WITH_AVX2 __attribute__((target("avx2,fma")))
#define WITH_AVX512 __attribute__((target("avx2,fma,avx512f")))

/* A register's values lie within a register's length of the first. They are loaded under a mask,
 * so that nothing is read past the last, and then permuted. */

typedef double Vector4 __attribute__((vector_size(32)));
typedef struct {
    __m256i mask, order;
    Size first;
} Spread4;

WITH_AVX2 INLINE Vector4 load4(const double *p) { return _mm256_loadu_pd(p); }
WITH_AVX2 INLINE void store4(double *p, Vector4 v) { _mm256_storeu_pd(p, v); }

WITH_AVX2 INLINE Vector4 times_i4(Vector4 v)
{
    return _mm256_permute_pd(v, 0x5) * (Vector4){-1, 1, -1, 1};
}

WITH_AVX2 INLINE Spread4 plan_spread4(const Size *slice_of, Size parts)
{
    __m256i at = (_mm256_loadu_si256((const void *)slice_of) - slice_of[0]) << (parts - 1);
    /* AVX2 permutes floats, so a double is the floats 2 at and 2 at + 1. */
    __m256i order = (2 * at) | (2 * at + 1) << 32;
    return (Spread4){(__m256i){0, 1, 2, 3} <= at[3], order, parts * slice_of[0]};
}

WITH_AVX2 INLINE Vector4 spread4(const double *p, Spread4 s)
{
    return (Vector4)_mm256_permutevar8x32_ps((__m256)_mm256_maskload_pd(p + s.first, s.mask),
                                             s.order);
}

typedef double Vector8 __attribute__((vector_size(64)));
typedef struct {
    __m512i order;
    Size first;
    __mmask8 mask;
} Spread8;

WITH_AVX512 INLINE Vector8 load8(const double *p) { return _mm512_loadu_pd(p); }
WITH_AVX512 INLINE void store8(double *p, Vector8 v) { _mm512_storeu_pd(p, v); }

WITH_AVX512 INLINE Vector8 times_i8(Vector8 v)
{
    return _mm512_permute_pd(v, 0x55) * (Vector8){-1, 1, -1, 1, -1, 1, -1, 1};
}

WITH_AVX512 INLINE Spread8 plan_spread8(const Size *slice_of, Size parts)
{
    __m512i at = (_mm512_loadu_si512(slice_of) - slice_of[0]) << (parts - 1);
    return (Spread8){at, parts * slice_of[0], (__mmask8)((2 << at[7]) - 1)};
}

WITH_AVX512 INLINE Vector8 spread8(const double *p, Spread8 s)
{
    return _mm512_permutexvar_pd(s.order, _mm512_maskz_loadu_pd(s.mask, p + s.first));
}
#endif
