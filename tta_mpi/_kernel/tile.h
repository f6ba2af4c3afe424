/* One step of the recurrence on a tile: REGISTERS registers of LANES doubles in each row, or in
 * each group of rows.
 *
 * step.c includes this file once for each shape of tile. It defines TILE, the function's name,
 * TARGET, the instructions that it may use, and FMA, their family of multiply-adds. */

#define Vector JOIN(Vector, LANES)
#define Spread JOIN(Spread, LANES)
#define load JOIN(load, LANES)
#define gather JOIN(gather, LANES)
#define store JOIN(store, LANES)
#define broadcast JOIN(broadcast, LANES)
#define fma JOIN(FMA, LANES)
#define swap JOIN(swap, LANES)
#define plan_spread JOIN(plan_spread, LANES)
#define spread JOIN(spread, LANES)
#define pick JOIN(pick, LANES)
#define part_of JOIN(part_of, LANES)
#define add_lanes JOIN(TILE, _add_lanes)
#define add_diagonals JOIN(TILE, _add_diagonals)
#define add_group JOIN(TILE, _add_group)
#define add_entry JOIN(TILE, _add_entry)
#define advance JOIN(TILE, _advance)
#define add_terms JOIN(TILE, _add_terms)
#define run JOIN(TILE, _run)
#define ROW_OF_X(A, e) (x + index_at(A.indices, e, wide) * width)
#define EACH(r) _Pragma("GCC unroll 4") for (int r = 0; r < REGISTERS; r++)

/* re + i im += a x. The lanes share the value a, or else `to` spreads several over them.
 *
 * A complex factor acts as Re(a) x + i (Im(a) x). The two parts are summed apart, so that a row
 * multiplies by i only once. */
TARGET INLINE void add_entry(Vector *re, Vector *im, const double *a, const Spread *to,
                             const double *x, bool is_complex)
{
    EACH(r) {
        const Vector xj = load(x + r * LANES);
        const bool is_one = !to || (is_complex && LANES == 2); /* the register has one number */
        const double *own = to ? a + to[r].first : a;
        re[r] = fma(is_one ? broadcast(own[0]) : spread(a, to[r], 0), xj, re[r]);
        if (is_complex) im[r] = fma(is_one ? broadcast(own[1]) : spread(a, to[r], 1), xj, im[r]);
    }
}

/* The same where a has a number for each number of x. */
TARGET INLINE void add_lanes(Vector *re, Vector *im, const double *a, const double *x, bool is_complex)
{
    EACH(r) {
        const Vector aj = load(a + r * LANES), xj = load(x + r * LANES);
        re[r] = fma(is_complex ? part_of(aj, 0) : aj, xj, re[r]);
        if (is_complex) im[r] = fma(part_of(aj, 1), xj, im[r]);
    }
}

/* The same for the diagonals of group g, in the shared or the varying part. They are jagged unless
 * `piece` is 0. A diagonal's imaginary parts follow its `count` real ones. */
TARGET INLINE void add_diagonals(Vector *re, Vector *im, const Visit *visit, size_t g, size_t piece,
                                 const Spread *to, bool is_shared, bool is_complex)
{
    const Recurrence *job = visit->job;
    const Grouped A = is_shared ? job->A.grouped_shared : job->A.grouped_varying;
    const Size count = is_shared ? GROUP : GROUP * job->A.slices;
    for (Size d = A.starts[g]; d < A.starts[g + 1]; d++) {
        const double *a = A.values + (piece ? d : A.diagonals[d].place) * (count * (1 + is_complex));
        EACH(r) {
            Vector xj;
            if (piece) {
                const int32_t *sources = A.sources + d * (job->lanes / piece) + visit->lane / piece;
                xj = gather(visit->origin + r * LANES % piece, sources + r * LANES / piece, piece);
                __builtin_prefetch(a + to[r].first + VALUES_AHEAD);
                if (is_complex) __builtin_prefetch(a + count + to[r].first + VALUES_AHEAD);
            } else xj = load(visit->x + A.diagonals[d].column * job->width + r * LANES);
            re[r] = fma(pick(a, to[r], is_shared), xj, re[r]);
            if (is_complex) im[r] = fma(pick(a + count, to[r], is_shared), xj, im[r]);
        }
    }
}

TARGET INLINE void add_group(Vector *re, Vector *im, const Visit *visit, size_t g, size_t piece,
                             const Spread *by_row, const Spread *by_entry, Types types)
{
    add_diagonals(re, im, visit, g, piece, by_row, true, types & COMPLEX_SHARED);
    if (visit->job->A.varying.entries)
        add_diagonals(re, im, visit, g, piece, by_entry, false, types & COMPLEX_VARYING);
}

/* y = scale (A - centre) x - ratio y, in the rows from `begin` up to `end`. */
TARGET INLINE void advance(const Visit *visit, Layout layout, Types types)
{
    const Recurrence *job = visit->job;
    const Matrices A = job->A;
    const Size width = layout == LANEWISE ? LANES * REGISTERS : job->width;
    const Size lane = visit->lane, end = visit->end;
    const bool is_complex = types & COMPLEX_VECTORS, is_product = !job->centre;
    const bool complex_shared = types & COMPLEX_SHARED, complex_varying = types & COMPLEX_VARYING;
    const bool grouped = layout == GROUPS || layout == JAGGED, wide = layout == ROWS_64;
    const Size shared_stride = 1 + complex_shared;
    const Size stride = layout == LANEWISE ? width : A.slices * (1 + complex_varying);
    const double *x = visit->x;
    double *y = visit->y;

    /* The compiler can keep copies in registers, as no store to y changes them. */
    const Recurrence own_job = *job;
    Visit own = *visit;
    own.job = &own_job;

    Spread by_row[REGISTERS], by_entry[REGISTERS], by_number[REGISTERS];
    Vector shift_re[REGISTERS], shift_im[REGISTERS];
    Vector scale_re[REGISTERS], scale_im[REGISTERS], ratio[REGISTERS];
    EACH(r) {
        const Size at = lane + r * LANES;
        by_row[r] = plan_spread(job->row_of + at, 1);
        by_entry[r] = plan_spread(job->entry_of + at, 1);
        by_number[r] = plan_spread(job->entry_of + at, 1 + complex_varying);
        shift_re[r] = load(visit->factors->shift + at);
        shift_im[r] = load(visit->factors->shift + job->lanes + at);
        scale_re[r] = load(visit->factors->scale + at);
        scale_im[r] = load(visit->factors->scale + job->lanes + at) * load(SIGNS);
        ratio[r] = -load(visit->factors->ratio + at);
    }

    for (Size i = visit->begin; i < end; i += grouped ? GROUP : 1) {
        Vector re[REGISTERS], im[REGISTERS];
        EACH(r) {
            Vector d_re = shift_re[r], d_im = shift_im[r], xi = load(x + i * width + r * LANES);
            if (A.diagonal_varies) {
                d_re += spread(A.diagonal + i * stride, by_number[r], 0);
                if (complex_varying) d_im += spread(A.diagonal + i * stride, by_number[r], 1);
            }
            re[r] = d_re * xi;
            im[r] = d_im * xi;
        }
        if (grouped) {
            const size_t g = (size_t)i / GROUP;
            if (layout == GROUPS) add_group(re, im, &own, g, 0, by_row, by_entry, types);
            else if (A.piece == 4) add_group(re, im, &own, g, 4, by_row, by_entry, types);
            else if (A.piece == 2 || is_complex) add_group(re, im, &own, g, 2, by_row, by_entry, types);
            else add_group(re, im, &own, g, 1, by_row, by_entry, types);
        } else if (layout == LANEWISE) {
            const Csr V = A.varying;
            EACH_ENTRY(e, V, i, wide) {
                if (width > 1) __builtin_prefetch(ROW_OF_X(V, MIN(e + AHEAD, V.entries - 1)));
                add_lanes(re, im, V.values + e * width, ROW_OF_X(V, e), is_complex);
            }
        } else {
            const Csr S = A.shared, V = A.varying;
            if (S.entries)
                EACH_ENTRY(e, S, i, wide)
                    add_entry(re, im, S.values + e * shared_stride, NULL, ROW_OF_X(S, e),
                              complex_shared);
            if (A.places)
                EACH_ENTRY(e, V, i, wide) {
                    __builtin_prefetch(ROW_OF_X(V, MIN(e + AHEAD, V.entries - 1)));
                    add_entry(re, im, A.tubes + A.places[e] * stride, by_number, ROW_OF_X(V, e),
                              complex_varying);
                }
            else if (V.entries)
                EACH_ENTRY(e, V, i, wide) {
                    if (LANES * REGISTERS > 2) {
                        const Size later = MIN(e + AHEAD, V.entries - 1);
                        __builtin_prefetch(ROW_OF_X(V, later));
                        __builtin_prefetch(V.values + later * stride);
                    }
                    add_entry(re, im, V.values + e * stride, by_number, ROW_OF_X(V, e),
                              complex_varying);
                }
        }
        EACH(r) {
            double *yi = y + i * width + r * LANES;
            Vector sum = is_complex ? fma(load(SIGNS), swap(im[r]), re[r]) : re[r];
            if (!is_product) {
                Vector rest = ratio[r] * load(yi);
                if (is_complex) rest = fma(scale_im[r], swap(sum), rest);
                sum = fma(scale_re[r], sum, rest);
            }
            store(yi, sum);
        }
    }
}

/* answer += a x + b y, where a and b have a value for each lane. a may be NULL. */
TARGET INLINE void add_terms(const Visit *visit, double *answer, const double *a, const double *b,
                             bool is_complex)
{
    const Size width = visit->job->width, lanes = visit->job->lanes, last = visit->end * width;
    const Size stride = visit->grouped ? GROUP * width : width;
    const double *x = visit->x, *y = visit->y;
    Vector a_re[REGISTERS], a_im[REGISTERS], b_re[REGISTERS], b_im[REGISTERS];
    EACH(r) {
        a_re[r] = a ? load(a + r * LANES) : broadcast(0);
        a_im[r] = a ? load(a + lanes + r * LANES) : broadcast(0);
        b_re[r] = load(b + r * LANES);
        b_im[r] = load(b + lanes + r * LANES);
    }
    for (Size row = visit->begin * width; row < last; row += stride)
        EACH(r) {
            const Size at = row + r * LANES;
            const Vector xi = load(x + at), yi = load(y + at);
            Vector sum = fma(b_re[r], yi, fma(a_re[r], xi, load(answer + at)));
            if (is_complex) sum = fma(load(SIGNS), swap(fma(b_im[r], yi, a_im[r] * xi)), sum);
            store(answer + at, sum);
        }
}

TARGET INLINE void run(const Visit *visit, Types types)
{
    const Recurrence *job = visit->job;
    const bool grouped = LANES * REGISTERS >= GROUP && visit->grouped;
    if (grouped && job->A.piece) advance(visit, JAGGED, types);
    else if (grouped) advance(visit, GROUPS, types);
    else if (LANES * REGISTERS > WIDEST_ROW_TILE) return; /* not reached, and so not compiled */
    else if (job->A.wide) advance(visit, ROWS_64, types);
    else if (is_lanewise(job, types, LANES * REGISTERS)) advance(visit, LANEWISE, types);
    else advance(visit, ROWS_32, types);
}

TARGET static void TILE(const Visit *visit)
{
    const Recurrence *job = visit->job;
    const bool is_complex = LANES > 1 && job->is_complex;
    const bool complex_shared = job->A.shared.is_complex, complex_varying = job->A.varying.is_complex;
    /* Real factors act on the two parts of a complex number alike. */
    if (!is_complex || visit->factors->are_real) run(visit, 0);
    else if (complex_shared && complex_varying)
        run(visit, COMPLEX_VECTORS | COMPLEX_SHARED | COMPLEX_VARYING);
    else if (complex_shared) run(visit, COMPLEX_VECTORS | COMPLEX_SHARED);
    else if (complex_varying) run(visit, COMPLEX_VECTORS | COMPLEX_VARYING);
    else run(visit, COMPLEX_VECTORS);

    const Factors *factors = visit->factors;
    for (Size o = 0; factors->terms && o < job->outputs; o++) {
        double *answer = job->answers + o * job->A.rows * job->width + visit->lane;
        const Size at = 2 * o * job->lanes + visit->lane;
        const double *a = factors->before ? factors->before + at : NULL, *b = factors->terms + at;
        if (is_complex) add_terms(visit, answer, a, b, true);
        else add_terms(visit, answer, a, b, false);
    }
}

#undef TILE
#undef LANES
#undef REGISTERS
