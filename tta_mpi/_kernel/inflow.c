/* What a rank's ghosts add to some rows of a step or a product. */

#include "kernel.h"

/* A complex number, or a real one and a zero. */
typedef double Number __attribute__((vector_size(16), aligned(8), may_alias));

enum { BLOCK = 256 }; /* rows whose changes stay in the L1 cache */

INLINE Number number_at(const double *values, Size at, bool is_complex)
{
    return is_complex ? ((const Number *)values)[at] : (Number){values[at], 0};
}

INLINE Number product(Number a, bool is_a_complex, Number x)
{
    return is_a_complex ? a[0] * x + (Number){-a[1], a[1]} * (Number){x[1], x[0]} : a[0] * x;
}

/* Set sums[r] = (reads @ ghosts)[first + r], in one column. */
INLINE void multiply(const Inflow job, Size first, Size count, Size column, Number *sums,
                     bool has_complex_entries, bool is_complex)
{
    const bool wide = job.wide;
    Size e = index_at(job.reads.indptr, first, wide);
    for (Size r = 0; r < count; r++) {
        Number sum = {0, 0};
        for (const Size last = index_at(job.reads.indptr, first + r + 1, wide); e < last; e++) {
            const Size at = index_at(job.reads.indices, e, wide) * job.columns + column;
            sum += product(number_at(job.reads.values, e, has_complex_entries), has_complex_entries,
                           number_at(job.ghosts, at, is_complex));
        }
        sums[r] = sum;
    }
}

/* Add factor sums[r] to y[rows[r] * stride]. */
INLINE void add_to(double *y, const Size *rows, Size count, Size stride, Number factor,
                   const Number *sums, bool is_complex)
{
    for (Size r = 0; r < count; r++)
        if (is_complex) ((Number *)y)[rows[r] * stride] += product(factor, true, sums[r]);
        else y[rows[r] * stride] += factor[0] * sums[r][0];
}

INLINE void add(const Inflow job, bool has_complex_entries, bool is_complex)
{
    const Size s = job.columns, parts = 1 + is_complex, block = MAX(BLOCK / MAX(s, 1), 1);
    const Number scale = number_at(job.scale, 0, is_complex);
    Number sums[BLOCK];
    for (Size first = 0; first < job.count; first += block)
        for (Size column = 0, count = MIN(block, job.count - first); column < s; column++) {
            multiply(job, first, count, column, sums, has_complex_entries, is_complex);
            const Size *rows = job.edge + first;
            add_to(job.y + parts * column, rows, count, s, scale, sums, is_complex);
            for (Size o = 0; o < job.outputs; o++) {
                const Number factor = product(number_at(job.terms, o, is_complex), is_complex, scale);
                double *answer = job.answers + parts * (o * job.rows * s + column);
                add_to(answer, rows, count, s, factor, sums, is_complex);
            }
        }
}

void add_inflow(const Inflow *job)
{
    if (job->reads.is_complex) add(*job, true, true);
    else if (job->is_complex) add(*job, false, true);
    else add(*job, false, false);
}
