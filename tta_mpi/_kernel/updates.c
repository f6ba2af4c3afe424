/* The vector updates of conjugate gradients with a diagonal preconditioner, in two passes.
 *
 * Each is compiled twice, for AVX2 and for any processor. Both give the same bits. */

#include "kernel.h"

enum { LANES = 4 };
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define AT(p) (*(Lanes *)((p) + i))
#ifdef __x86_64__
#define WIDE __attribute__((target("avx2")))
#else
#define WIDE
#endif

INLINE Squares residual(Size n, double alpha, const double *q, const double *d, double *r)
{
    Lanes weighted = {0}, plain = {0};
    Squares sums = {0, 0};
    Size i = 0;
    for (; i + LANES <= n; i += LANES) {
        const Lanes entry = AT(r) - alpha * AT(q), square = entry * entry;
        AT(r) = entry;
        weighted += AT(d) * square;
        plain += square;
    }
    for (; i < n; i++) {
        r[i] -= alpha * q[i];
        sums.weighted += d[i] * r[i] * r[i];
        sums.plain += r[i] * r[i];
    }
    for (int l = 0; l < LANES; l++) sums.weighted += weighted[l], sums.plain += plain[l];
    return sums;
}

INLINE void direction(Size n, double alpha, double beta, const double *d, const double *r, double *p,
                      double *x)
{
    Size i = 0;
    for (; i + LANES <= n; i += LANES) {
        const Lanes earlier = AT(p);
        AT(x) += alpha * earlier;
        AT(p) = AT(d) * AT(r) + beta * earlier;
    }
    for (; i < n; i++) {
        x[i] += alpha * p[i];
        p[i] = d[i] * r[i] + beta * p[i];
    }
}

WIDE static Squares wide_residual(Size n, double alpha, const double *q, const double *d, double *r)
{
    return residual(n, alpha, q, d, r);
}

WIDE static void wide_direction(Size n, double alpha, double beta, const double *d, const double *r,
                                double *p, double *x)
{
    direction(n, alpha, beta, d, r, p, x);
}

/* r -= alpha q. Return the sums of d r² and of r². */
Squares update_residual(Size n, double alpha, const double *q, const double *d, double *r)
{
    if (best_instruction_set() == PORTABLE) return residual(n, alpha, q, d, r);
    return wide_residual(n, alpha, q, d, r);
}

/* x += alpha p, and then p = d r + beta p. */
void update_direction(Size n, double alpha, double beta, const double *d, const double *r, double *p,
                      double *x)
{
    if (best_instruction_set() == PORTABLE) direction(n, alpha, beta, d, r, p, x);
    else wide_direction(n, alpha, beta, d, r, p, x);
}
