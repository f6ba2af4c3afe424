/* Row sums over the pairs (a_ij, a_ji) of a sparse matrix. pairs.py defines them. */

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

enum { W, H, G, HH_OVER_W, GG_OVER_W, HG_OVER_W, ROW, COLUMN, SUMS };
enum { SYMMETRIC = 1, HERMITIAN = 2, SKEW_HERMITIAN = 4 };
enum { AHEAD = 24 /* entries, which cover a wait for memory */ };

INLINE void set_index(void *indices, Size at, Size value, bool wide)
{
    if (wide) ((int64_t *)indices)[at] = value;
    else ((int32_t *)indices)[at] = (int32_t)value;
}

/* The rows are taken in order and their columns are sorted, so a_ji is found by moving next[j]
 * forwards through row j. */
bool find_mirrors(Csr A, bool wide, Size rows, void *mirrors)
{
    Size *next = malloc((rows + 1) * sizeof *next);
    if (!next) return false;
    for (Size i = 0; i < rows; i++) next[i] = index_at(A.indptr, i, wide);
    for (Size i = 0; i < rows; i++)
        for (Size e = next[i], end = index_at(A.indptr, i + 1, wide); e < end; e++) {
            if (e + AHEAD < A.entries) {
                const Size later = next[index_at(A.indices, e + AHEAD, wide)] * (wide ? 8 : 4);
                __builtin_prefetch((const char *)A.indices + later);
                __builtin_prefetch((char *)mirrors + later);
            }
            const Size j = index_at(A.indices, e, wide), last = index_at(A.indptr, j + 1, wide);
            if (j < i) continue;
            Size at = j == i ? e : next[j];
            while (at < last && index_at(A.indices, at, wide) < i) at++;
            if (at < last && index_at(A.indices, at, wide) == i) {
                set_index(mirrors, e, at, wide);
                set_index(mirrors, at++, e, wide);
            }
            next[j] = at;
        }
    free(next);
    return true;
}

/* Return the flags of pairs.py's Symmetry that all slices have. */
int symmetry(Csr A, bool wide, Size slices, const void *mirrors)
{
    const Size width = A.is_complex ? 2 : 1, stride = slices * width;
    int flags = SYMMETRIC | HERMITIAN | SKEW_HERMITIAN;
    for (Size e = 0; e < A.entries && flags; e++) {
        if (e + AHEAD < A.entries)
            __builtin_prefetch(A.values + MAX(index_at(mirrors, e + AHEAD, wide), e) * stride);
        const Size mirror = index_at(mirrors, e, wide);
        if (mirror < 0 || mirror >= A.entries) return 0;
        /* Only a pair's first entry looks at the other. A branch on that would be mispredicted. */
        const double *a = A.values + e * stride, *b = A.values + MAX(mirror, e) * stride;
        for (Size k = 0; k < stride; k += width) {
            const double a_im = A.is_complex ? a[k + 1] : 0, b_im = A.is_complex ? b[k + 1] : 0;
            flags &= -(mirror <= e) | ((a[k] == b[k]) & (a_im == b_im)) * SYMMETRIC |
                     ((a[k] == b[k]) & (a_im == -b_im)) * HERMITIAN |
                     ((a[k] == -b[k]) & (a_im == b_im)) * SKEW_HERMITIAN;
        }
    }
    return flags;
}

/* hypot is slow, and needed only where the squares leave the range of a double. */
INLINE double modulus(double re, double im)
{
    const double square = re * re + im * im;
    const bool is_safe = (square < 1e290) & ((square > 1e-290) | ((re == 0) & (im == 0)));
    return is_safe ? sqrt(square) : hypot(re, im);
}

/* Set the terms of the pair a = a_ij and b = a_ji. A symmetric pair needs only one root. */
INLINE void set_terms(double *terms, const double *a, const double *b, bool is_complex,
                      bool is_symmetric)
{
    const double a_im = is_complex ? a[1] : 0, b_im = is_complex ? b[1] : 0;
    const double h_re = (a[0] + b[0]) / 2, h_im = (a_im - b_im) / 2;
    const double g_re = (a_im + b_im) / 2, g_im = (b[0] - a[0]) / 2;
    double h = fabs(h_re), g = fabs(is_complex ? g_re : g_im);
    terms[ROW] = terms[COLUMN] = is_complex ? modulus(a[0], a_im) : fabs(a[0]);
    if (!is_complex) terms[COLUMN] = fabs(b[0]);
    else if (!is_symmetric) {
        h = modulus(h_re, h_im), g = modulus(g_re, g_im);
        terms[COLUMN] = modulus(b[0], b_im);
    }
    const double w = MAX(h, g), inverse = 1 / MAX(w, DBL_MIN);
    terms[W] = w, terms[H] = h, terms[G] = g;
    terms[HH_OVER_W] = h * inverse * h;
    terms[GG_OVER_W] = g * inverse * g;
    terms[HG_OVER_W] = is_complex ? h_re * inverse * g_re + h_im * inverse * g_im : 0;
}

typedef struct {
    Size rows, slices;
    const void *mirrors;   /* or NULL, if the slices are symmetric */
    const double *weights; /* or NULL */
    double *lone;          /* (rows, SUMS), from the a_ji of which a_ij is not stored */
} Pairs;

/* Sum along the rows of one slice. Swapping i and j conjugates h and g, so an entry that has no
 * mirror gives the same terms to row j. Return whether there was such an entry. */
INLINE bool sum_rows(Pairs p, Csr A, double *sums, bool wide, bool is_complex, bool is_symmetric)
{
    static const double zero[2];
    const Size stride = p.slices * (is_complex ? 2 : 1);
    bool has_lone = false;
    for (Size i = 0; i < p.rows; i++) {
        const double inverse = p.weights ? 1 / p.weights[i] : 1;
        const Size end = index_at(A.indptr, i + 1, wide);
        double row[SUMS] = {0}, terms[SUMS];
        for (Size e = index_at(A.indptr, i, wide); e < end; e++) {
            if (!is_symmetric && e + AHEAD < A.entries) {
                const Size later = index_at(p.mirrors, e + AHEAD, wide);
                const Size column = index_at(A.indices, e + AHEAD, wide);
                __builtin_prefetch(later < 0 ? p.lone + column * SUMS : A.values + later * stride);
            }
            const Size j = index_at(A.indices, e, wide);
            if (j == i) continue;
            const Size mirror = is_symmetric ? e : index_at(p.mirrors, e, wide);
            const bool is_lone = !is_symmetric && (mirror < 0 || mirror >= A.entries);
            const double *b = is_lone ? zero : A.values + mirror * stride;
            set_terms(terms, A.values + e * stride, b, is_complex, is_symmetric);
            const double x_i = p.weights ? p.weights[j] * inverse : 1;
#pragma GCC unroll 8
            for (int t = 0; t < SUMS; t++) row[t] += x_i * terms[t];
            if (!is_lone) continue;
            has_lone = true;
            const double x_j = p.weights ? p.weights[i] / p.weights[j] : 1;
#pragma GCC unroll 8
            for (int t = 0; t < SUMS; t++) p.lone[j * SUMS + t] += x_j * terms[t < ROW ? t : t ^ 1];
        }
#pragma GCC unroll 8
        for (int t = 0; t < SUMS; t++) sums[t * p.slices * p.rows + i] = row[t];
    }
    return has_lone;
}

bool pair_sums(Csr A, bool wide, Size rows, Size slices, const void *mirrors,
               const double *weights, double *sums)
{
    const Pairs p = {rows, slices, mirrors, weights, calloc(rows * SUMS + 1, sizeof(double))};
    if (!p.lone) return false;
    for (Size k = 0; k < slices; k++, sums += rows, A.values += A.is_complex ? 2 : 1) {
        const bool has_lone = !A.is_complex ? sum_rows(p, A, sums, wide, false, !mirrors)
                              : mirrors     ? sum_rows(p, A, sums, wide, true, false)
                                            : sum_rows(p, A, sums, wide, true, true);
        for (Size i = 0; has_lone && i < rows; i++)
            for (int t = 0; t < SUMS; t++) {
                sums[t * slices * rows + i] += p.lone[i * SUMS + t];
                p.lone[i * SUMS + t] = 0;
            }
    }
    free(p.lone);
    return true;
}

INLINE void sum_moduli(Csr A, Size rows, Size stride, const double *weights, double *sums,
                       bool wide, bool is_complex)
{
    for (Size i = 0; i < rows; i++) {
        const Size end = index_at(A.indptr, i + 1, wide);
        double sum = 0;
        for (Size e = index_at(A.indptr, i, wide); e < end; e++) {
            const Size j = index_at(A.indices, e, wide);
            const double *a = A.values + e * stride;
            const double size = is_complex ? modulus(a[0], a[1]) : fabs(a[0]);
            sum += (j != i) * size * (weights ? weights[j] : 1);
        }
        sums[i] = weights ? sum / weights[i] : sum;
    }
}

void row_radii(Csr A, bool wide, Size rows, Size slices, const double *weights, double *sums)
{
    for (Size k = 0; k < slices; k++, sums += rows, A.values += A.is_complex ? 2 : 1)
        if (A.is_complex) sum_moduli(A, rows, 2 * slices, weights, sums, wide, true);
        else sum_moduli(A, rows, slices, weights, sums, wide, false);
}
