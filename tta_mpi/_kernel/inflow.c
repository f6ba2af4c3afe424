/* What a rank's ghosts add to some rows of a step or a product, in one pass over those rows. */

#include "kernel.h"

typedef struct {
    double real, imag;
} Number;

INLINE Number number_at(const double *values, Size at, bool is_complex)
{
    return is_complex ? (Number){values[2 * at], values[2 * at + 1]} : (Number){values[at], 0};
}

/* Return sum + a x. A real number's imaginary part is not read. */
INLINE Number plus_product(Number sum, Number a, bool is_a_complex, Number x, bool is_x_complex)
{
    sum.real += a.real * x.real;
    if (is_x_complex) sum.imag += a.real * x.imag;
    if (is_a_complex) sum.real -= a.imag * x.imag, sum.imag += a.imag * x.real;
    return sum;
}

INLINE void add_product(double *y, Size at, Number a, Number x, bool is_complex)
{
    const Number sum = plus_product(number_at(y, at, is_complex), a, is_complex, x, is_complex);
    y[at * (1 + is_complex)] = sum.real;
    if (is_complex) y[2 * at + 1] = sum.imag;
}

INLINE void add(const Inflow job, bool has_complex_entries, bool is_complex)
{
    const Number zero = {0, 0}, one = {1, 0}, scale = number_at(job.scale, 0, is_complex);
    const Size s = job.columns;
    for (Size r = 0; r < job.count; r++)
        for (Size column = 0; column < s; column++) {
            const Size last = index_at(job.reads.indptr, r + 1, job.wide);
            Number sum = zero;
            for (Size e = index_at(job.reads.indptr, r, job.wide); e < last; e++) {
                const Size ghost = index_at(job.reads.indices, e, job.wide);
                sum = plus_product(sum, number_at(job.reads.values, e, has_complex_entries),
                                   has_complex_entries,
                                   number_at(job.ghosts, ghost * s + column, is_complex), is_complex);
            }
            const Number change = plus_product(zero, scale, is_complex, sum, is_complex);
            const Size at = job.edge[r] * s + column;
            add_product(job.y, at, one, change, is_complex);
            for (Size o = 0; o < job.outputs; o++)
                add_product(job.answers, o * job.rows * s + at, number_at(job.terms, o, is_complex),
                            change, is_complex);
        }
}

void add_inflow(const Inflow *job)
{
    if (job->reads.is_complex) add(*job, true, true);
    else if (job->is_complex) add(*job, false, true);
    else add(*job, false, false);
}
