/* Registers of 1, 2, 4 and 8 doubles, with the same few operations on each:
 *
 *   load, store    at any address of a double;
 *   gather         join pieces of 1, 2 or 4 doubles, which start at p[sources[0]], p[sources[1]], ...;
 *   broadcast      give all lanes one value;
 *   fma            a b + c;
 *   swap           exchange the real and imaginary parts of the complex numbers in a register;
 *   part_of        put the real (0) or imaginary (1) part of each such number in both its lanes;
 *   spread         give lane l the value p[parts * map[l] + part], as plan_spread prepared it.
 *                  The map does not fall, and rises by one at most from a number to the next;
 *   pick           the same for one part, where a register may be read past the last value.
 *                  It is faster still if the map is known to stay below 8.
 *
 * Other arithmetic is that of the vector extensions of GCC and Clang. The compiler fuses nothing
 * by itself, so a lane's result has the same bits in a register of any size. */

#define PASTE(a, b) a##b
#define JOIN(a, b) PASTE(a, b)

static const double SIGNS[8] = {-1, 1, -1, 1, -1, 1, -1, 1}; /* i z = SIGNS swap(z) */

typedef double Vector1;
typedef struct {
    Size first;
} Spread1;

INLINE Vector1 load1(const double *p) { return *p; }
INLINE Vector1 gather1(const double *p, const int32_t *at, int piece) { return (void)piece, p[*at]; }
INLINE void store1(double *p, Vector1 v) { *p = v; }
INLINE Vector1 broadcast1(double a) { return a; }
INLINE Vector1 swap1(Vector1 v) { return v; } /* not reached: one lane is never complex */
INLINE Vector1 part_of1(Vector1 v, int part) { return (void)part, v; }
INLINE Spread1 plan_spread1(const Size *map, Size parts) { return (Spread1){parts * map[0]}; }
INLINE Vector1 spread1(const double *p, Spread1 s, int part) { return p[s.first + part]; }
INLINE Vector1 pick1(const double *p, Spread1 s, bool below_8) { return (void)below_8, p[s.first]; }

typedef double Vector2 __attribute__((vector_size(16), aligned(8)));
typedef struct {
    Size first, second;
} Spread2;

INLINE Vector2 load2(const double *p) { return *(const Vector2 *)p; }
INLINE void store2(double *p, Vector2 v) { *(Vector2 *)p = v; }
INLINE Vector2 broadcast2(double a) { return (Vector2){a, a}; }
INLINE Vector2 swap2(Vector2 v) { return (Vector2){v[1], v[0]}; }
INLINE Vector2 part_of2(Vector2 v, int part) { return broadcast2(v[part]); }

INLINE Spread2 plan_spread2(const Size *map, Size parts)
{
    return (Spread2){parts * map[0], parts == 2 ? 2 * map[0] : map[1]};
}

INLINE Vector2 spread2(const double *p, Spread2 s, int part)
{
    return (Vector2){p[s.first + part], p[s.second + part]};
}

INLINE Vector2 pick2(const double *p, Spread2 s, bool below_8)
{
    return (void)below_8, spread2(p, s, 0);
}

INLINE Vector2 gather2(const double *p, const int32_t *sources, int piece)
{
    return piece >= 2 ? load2(p + sources[0]) : (Vector2){p[sources[0]], p[sources[1]]};
}

#ifdef __aarch64__
#include <arm_neon.h>
INLINE Vector1 portable_fma1(Vector1 a, Vector1 b, Vector1 c) { return __builtin_fma(a, b, c); }
INLINE Vector2 portable_fma2(Vector2 a, Vector2 b, Vector2 c) { return vfmaq_f64(c, a, b); }
#else
INLINE Vector1 portable_fma1(Vector1 a, Vector1 b, Vector1 c) { return a * b + c; }
INLINE Vector2 portable_fma2(Vector2 a, Vector2 b, Vector2 c) { return a * b + c; }
#endif

#ifdef __x86_64__
#include <immintrin.h>

#define WITH_AVX2 __attribute__((target("avx2,fma")))
#define WITH_AVX512 __attribute__((target("avx2,fma,avx512f")))

typedef double Vector4 __attribute__((vector_size(32)));
typedef double Vector8 __attribute__((vector_size(64)));

#define AVX2_INLINE WITH_AVX2 INLINE
#define AVX512_INLINE WITH_AVX512 INLINE

AVX2_INLINE Vector1 x86_fma1(Vector1 a, Vector1 b, Vector1 c) { return __builtin_fma(a, b, c); }
AVX2_INLINE Vector2 x86_fma2(Vector2 a, Vector2 b, Vector2 c) { return _mm_fmadd_pd(a, b, c); }
AVX2_INLINE Vector4 x86_fma4(Vector4 a, Vector4 b, Vector4 c) { return _mm256_fmadd_pd(a, b, c); }
AVX2_INLINE Vector4 load4(const double *p) { return _mm256_loadu_pd(p); }
AVX2_INLINE void store4(double *p, Vector4 v) { _mm256_storeu_pd(p, v); }
AVX2_INLINE Vector4 broadcast4(double a) { return _mm256_set1_pd(a); }
AVX2_INLINE Vector4 swap4(Vector4 v) { return _mm256_permute_pd(v, 0x5); }

AVX2_INLINE Vector4 part_of4(Vector4 v, int part)
{
    return part ? _mm256_unpackhi_pd(v, v) : _mm256_unpacklo_pd(v, v);
}

AVX512_INLINE Vector8 x86_fma8(Vector8 a, Vector8 b, Vector8 c) { return _mm512_fmadd_pd(a, b, c); }
AVX512_INLINE Vector8 load8(const double *p) { return _mm512_loadu_pd(p); }
AVX512_INLINE void store8(double *p, Vector8 v) { _mm512_storeu_pd(p, v); }
AVX512_INLINE Vector8 broadcast8(double a) { return _mm512_set1_pd(a); }
AVX512_INLINE Vector8 swap8(Vector8 v) { return _mm512_permute_pd(v, 0x55); }

AVX512_INLINE Vector8 part_of8(Vector8 v, int part)
{
    return part ? _mm512_unpackhi_pd(v, v) : _mm512_unpacklo_pd(v, v);
}

/* The processors' own gathers are slower than these loads on many of them. */

AVX2_INLINE Vector4 gather4(const double *p, const int32_t *sources, int piece)
{
    if (piece == 4) return load4(p + sources[0]);
    const Vector2 low = gather2(p, sources, piece), high = gather2(p, sources + 2 / piece, piece);
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(low), high, 1);
}

AVX512_INLINE Vector8 gather8(const double *p, const int32_t *sources, int piece)
{
    const Vector4 low = gather4(p, sources, piece), high = gather4(p, sources + 4 / piece, piece);
    return _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
}

/* A register's values lie within a register's length of the first. They are loaded under a mask,
 * so that nothing is read past the last, and then permuted. */

typedef struct {
    __m256i mask, order;
    Size first;
} Spread4;

AVX2_INLINE Spread4 plan_spread4(const Size *map, Size parts)
{
    __m256i at = (_mm256_loadu_si256((const void *)map) - map[0]) << (parts - 1);
    /* AVX2 permutes floats, so a double is the floats 2 at and 2 at + 1. */
    __m256i order = (2 * at) | (2 * at + 1) << 32;
    return (Spread4){(__m256i){0, 1, 2, 3} < at[3] + parts, order, parts * map[0]};
}

AVX2_INLINE Vector4 spread4(const double *p, Spread4 s, int part)
{
    return (Vector4)_mm256_permutevar8x32_ps((__m256)_mm256_maskload_pd(p + s.first, s.mask),
                                             _mm256_add_epi32(s.order, _mm256_set1_epi32(2 * part)));
}

AVX2_INLINE Vector4 pick4(const double *p, Spread4 s, bool below_8)
{
    return (void)below_8, (Vector4)_mm256_permutevar8x32_ps((__m256)load4(p + s.first), s.order);
}

typedef struct {
    __m512i order;
    Size first;
    __mmask8 mask;
} Spread8;

AVX512_INLINE Spread8 plan_spread8(const Size *map, Size parts)
{
    __m512i at = (_mm512_loadu_si512(map) - map[0]) << (parts - 1);
    return (Spread8){at, parts * map[0], (__mmask8)((1 << (at[7] + parts)) - 1)};
}

AVX512_INLINE Vector8 spread8(const double *p, Spread8 s, int part)
{
    return _mm512_permutexvar_pd(s.order + part, _mm512_maskz_loadu_pd(s.mask, p + s.first));
}

AVX512_INLINE Vector8 pick8(const double *p, Spread8 s, bool below_8)
{
    if (below_8) return _mm512_permutexvar_pd(s.order + s.first, load8(p)); /* one load for a tile */
    return _mm512_permutexvar_pd(s.order, load8(p + s.first));
}
#endif
