/* One step of the recurrence on a tile: REGISTERS registers of LANES doubles in each row.
 *
 * recurrence.c includes this file once for each shape of tile. It defines TILE, the function's
 * name, and TARGET, the instructions that it may use. */

#define Vector JOIN(Vector, LANES)
#define Spread JOIN(Spread, LANES)
#define load JOIN(load, LANES)
#define store JOIN(store, LANES)
#define times_i JOIN(times_i, LANES)
#define plan_spread JOIN(plan_spread, LANES)
#define spread JOIN(spread, LANES)
#define EACH(r) _Pragma("GCC unroll 4") for (int r = 0; r < REGISTERS; r++)

/* y = scale (A - centre) x - ratio y, in the rows from `begin` up to `end`.
 *
 * A complex factor a acts as Re(a) x + i (Im(a) x). The two parts are summed apart, in `re` and
 * `im`, so that a row multiplies by i only once. */
TARGET INLINE void JOIN(TILE, _advance)(const Recurrence *job, const double *x, double *y,
                                        Size lane, Size begin, Size end, bool is_complex, bool wide)
{
    const Csr shared = job->A.shared, varying = job->A.varying;
    const Size width = job->width, parts = varying.is_complex ? 2 : 1;
    const Size stride = job->A.slices * parts;
    const double *diagonal = job->A.diagonal;
    const bool is_product = !job->centre, diagonal_varies = job->A.diagonal_varies;
    const bool complex_shared = is_complex && shared.is_complex;
    const bool complex_varying = is_complex && varying.is_complex;
    const Vector zero = {0};

    Spread slices[REGISTERS];
    Vector shift_re[REGISTERS], shift_im[REGISTERS], scale[REGISTERS], ratio[REGISTERS];
    EACH(r) {
        const Size *slice_of = job->slice_of + lane + r * LANES;
        slices[r] = plan_spread(slice_of, parts);
        shift_re[r] = shift_im[r] = scale[r] = ratio[r] = zero;
        if (!is_product) {
            Spread reals = plan_spread(slice_of, 1), pairs = plan_spread(slice_of, 2);
            scale[r] = spread(job->scale, reals);
            ratio[r] = spread(job->ratio, reals);
            shift_re[r] -= spread(job->centre, is_complex ? pairs : reals);
            if (is_complex) shift_im[r] -= spread(job->centre + 1, pairs);
        }
        if (!diagonal_varies) {
            shift_re[r] += spread(diagonal, slices[r]);
            if (complex_varying) shift_im[r] += spread(diagonal + 1, slices[r]);
        }
    }

    for (Size i = begin; i < end; i++) {
        Vector re[REGISTERS], im[REGISTERS];
        EACH(r) {
            Vector d_re = shift_re[r], d_im = shift_im[r], xi = load(x + i * width + r * LANES);
            if (diagonal_varies) {
                d_re += spread(diagonal + i * stride, slices[r]);
                if (complex_varying) d_im += spread(diagonal + i * stride + 1, slices[r]);
            }
            re[r] = d_re * xi;
            im[r] = d_im * xi;
        }
        if (!shared.is_empty) {
            Size e = index_at(shared.indptr, i, wide), last = index_at(shared.indptr, i + 1, wide);
            if (complex_shared)
                for (; e < last; e++) {
                    const double *xj = x + index_at(shared.indices, e, wide) * width;
                    EACH(r) re[r] += shared.values[2 * e] * load(xj + r * LANES);
                    EACH(r) im[r] += shared.values[2 * e + 1] * load(xj + r * LANES);
                }
            else
                for (; e < last; e++) {
                    const double *xj = x + index_at(shared.indices, e, wide) * width;
                    EACH(r) re[r] += shared.values[e] * load(xj + r * LANES);
                }
        }
        if (!varying.is_empty) {
            Size last = index_at(varying.indptr, i + 1, wide);
            for (Size e = index_at(varying.indptr, i, wide); e < last; e++) {
                const double *xj = x + index_at(varying.indices, e, wide) * width;
                const double *a = varying.values + e * stride;
                EACH(r) re[r] += spread(a, slices[r]) * load(xj + r * LANES);
                if (complex_varying)
                    EACH(r) im[r] += spread(a + 1, slices[r]) * load(xj + r * LANES);
            }
        }
        EACH(r) {
            double *yi = y + i * width + r * LANES;
            Vector sum = is_complex ? re[r] + times_i(im[r]) : re[r];
            store(yi, is_product ? sum : scale[r] * sum - ratio[r] * load(yi));
        }
    }
}

/* answer += a x + b y, where a and b have a value for each slice. a may be NULL. */
TARGET INLINE void JOIN(TILE, _add)(const Recurrence *job, double *answer, const double *a,
                                    const double *x, const double *b, const double *y, Size lane,
                                    Size begin, Size end, bool is_complex)
{
    const Size width = job->width;
    const Vector zero = {0};
    Vector a_re[REGISTERS], a_im[REGISTERS], b_re[REGISTERS], b_im[REGISTERS];
    EACH(r) {
        Spread slices = plan_spread(job->slice_of + lane + r * LANES, is_complex ? 2 : 1);
        a_re[r] = a ? spread(a, slices) : zero;
        a_im[r] = a && is_complex ? spread(a + 1, slices) : zero;
        b_re[r] = spread(b, slices);
        b_im[r] = is_complex ? spread(b + 1, slices) : zero;
    }
    for (Size i = begin; i < end; i++)
        EACH(r) {
            Size at = i * width + r * LANES;
            Vector xi = load(x + at), yi = load(y + at);
            Vector sum = load(answer + at) + a_re[r] * xi + b_re[r] * yi;
            store(answer + at, is_complex ? sum + times_i(a_im[r] * xi + b_im[r] * yi) : sum);
        }
}

TARGET static void TILE(const Recurrence *job, Size step, Size lane, Size begin, Size end)
{
    const double *x = job->vectors[step % 2] + lane;
    double *y = job->vectors[1 - step % 2] + lane;
    const bool is_complex = LANES > 1 && job->is_complex;

    if (is_complex && job->A.wide) JOIN(TILE, _advance)(job, x, y, lane, begin, end, true, true);
    else if (is_complex) JOIN(TILE, _advance)(job, x, y, lane, begin, end, true, false);
    else if (job->A.wide) JOIN(TILE, _advance)(job, x, y, lane, begin, end, false, true);
    else JOIN(TILE, _advance)(job, x, y, lane, begin, end, false, false);

    /* x is the term of the step before, so the answers need only be visited every second step. */
    if (step % 2 == 0 && step + 1 < job->steps) return;
    const Size stride = job->A.slices * (is_complex ? 2 : 1);
    for (Size o = 0; o < job->outputs; o++) {
        double *answer = job->answers + o * job->A.rows * job->width + lane;
        const double *b = job->coefficients + (step * job->outputs + o) * stride;
        const double *a = step % 2 ? b - job->outputs * stride : NULL;
        if (is_complex) JOIN(TILE, _add)(job, answer, a, x, b, y, lane, begin, end, true);
        else JOIN(TILE, _add)(job, answer, a, x, b, y, lane, begin, end, false);
    }
}

#undef TILE
#undef LANES
#undef REGISTERS
