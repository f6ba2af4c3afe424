/* Row sums over the pairs (a_ij, a_ji) of a sparse matrix. pairs.py defines them. */

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "kernel.h"

enum { SUMS = 8, AHEAD = 12 /* entries, which cover a wait for memory */ };

typedef struct {
    Size rows, slices;
    const double *weights; /* or NULL */
    double *sums;          /* (rows, slices, SUMS), so that a pair touches two cache lines */
} Sums;

/* Symmetric and Hermitian pairs need no root. hypot is slower still, and needed only where the
 * squares leave the range of a double. */
INLINE double modulus(double re, double im)
{
    if (im == 0 || re == 0) return fabs(re + im);
    double square = re * re + im * im;
    return square < 1e290 && square > 1e-290 ? sqrt(square) : hypot(re, im);
}

/* Add the terms of a = a_ij and b = a_ji to the rows i and j. b is NULL where it is not stored.
 * Swapping i and j conjugates h and g, so the two rows have the same terms. */
INLINE void add_pair(Sums out, Size i, Size j, const double *a, const double *b, bool is_complex)
{
    const double x_i = out.weights ? out.weights[j] / out.weights[i] : 1;
    const double x_j = out.weights ? out.weights[i] / out.weights[j] : 1;
    for (Size k = 0; k < out.slices; k++) {
        double h, g, size_a, size_b, cross = 0, w, inverse;
        if (is_complex) {
            double a_re = a[2 * k], a_im = a[2 * k + 1];
            double b_re = b ? b[2 * k] : 0, b_im = b ? b[2 * k + 1] : 0;
            double h_re = (a_re + b_re) / 2, h_im = (a_im - b_im) / 2;
            double g_re = (a_im + b_im) / 2, g_im = (b_re - a_re) / 2;
            h = modulus(h_re, h_im), g = modulus(g_re, g_im);
            size_a = modulus(a_re, a_im);
            size_b = a_re == b_re && fabs(a_im) == fabs(b_im) ? size_a : modulus(b_re, b_im);
            w = MAX(h, g), inverse = 1 / MAX(w, DBL_MIN);
            cross = h_re * inverse * g_re + h_im * inverse * g_im;
        } else {
            double a_re = a[k], b_re = b ? b[k] : 0;
            h = fabs(a_re + b_re) / 2, g = fabs(a_re - b_re) / 2;
            size_a = fabs(a_re), size_b = fabs(b_re);
            w = MAX(h, g), inverse = 1 / MAX(w, DBL_MIN);
        }
        const double terms[SUMS] = {w, h, g, h * inverse * h, g * inverse * g, cross, size_a, size_b};
        double *restrict row_i = out.sums + (i * out.slices + k) * SUMS;
        double *restrict row_j = out.sums + (j * out.slices + k) * SUMS;
#pragma GCC unroll 8
        for (int t = 0; t < SUMS; t++) {
            row_i[t] += x_i * terms[t];
            row_j[t] += x_j * terms[t < 6 ? t : t ^ 1];
        }
    }
}

/* Visit each pair once. next[j] is the first entry of row j that no pair has used. The rows are
 * taken in order and their columns are sorted, so a_ji is found by moving next[j] forwards. */
INLINE void add_pairs(Sums out, Csr A, Size *next, bool wide, bool is_complex)
{
    const Size stride = out.slices * (is_complex ? 2 : 1);
    for (Size i = 0; i < out.rows; i++)
        for (Size e = next[i]; e < index_at(A.indptr, i + 1, wide); e++) {
            const Size j = index_at(A.indices, e, wide);
            const double *b = NULL;
            if (e + AHEAD < A.entries) {
                const Size later = index_at(A.indices, e + AHEAD, wide), at = next[later];
                __builtin_prefetch((const char *)A.indices + at * (wide ? 8 : 4));
                __builtin_prefetch(A.values + at * stride);
                for (Size k = 0; k < out.slices; k++)
                    __builtin_prefetch(out.sums + (later * out.slices + k) * SUMS);
            }
            if (j == i) continue;
            while (j > i && next[j] < index_at(A.indptr, j + 1, wide)) {
                const Size column = index_at(A.indices, next[j], wide);
                if (column > i) break;
                const double *entry = A.values + next[j]++ * stride;
                if (column == i) {
                    b = entry;
                    break;
                }
                add_pair(out, j, column, entry, NULL, is_complex);
            }
            add_pair(out, i, j, A.values + e * stride, b, is_complex);
        }
}

bool pair_sums(Csr A, bool wide, Size rows, Size slices, const double *weights, double *sums)
{
    Size *next = malloc((rows + 1) * sizeof *next);
    if (!next) return false;
    for (Size i = 0; i < rows; i++) next[i] = index_at(A.indptr, i, wide);
    const Sums out = {rows, slices, weights, sums};
    if (A.is_complex) add_pairs(out, A, next, wide, true);
    else add_pairs(out, A, next, wide, false);
    free(next);
    return true;
}
