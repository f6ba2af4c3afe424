/* What the kernel's files share. A complex number is two doubles, the real part first. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A flag that is a constant at the call of such a function costs nothing inside it. */
#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef ptrdiff_t Size;

typedef enum { PORTABLE, AVX2, AVX512 } InstructionSet;

enum { GROUP = 8 }; /* rows that are stored together as diagonals */
enum { TUBES = 1024 }; /* the most that a table holds */

typedef struct {
    const void *indptr, *indices;
    const double *values;
    Size entries;
    int is_complex;
} Csr;

/* Group g of rows has the diagonals from starts[g] up to starts[g + 1]. Row r of diagonal d lies
 * in the column `column + r`, and its values are those at `place`: all real parts, by row and
 * slice, and then any imaginary ones. A register's length may be read past the last.
 *
 * Jagged diagonals have their values in turn, and `sources` in the place of `diagonals`. Those say
 * where in x each `piece` of a diagonal's lanes starts. */
typedef struct {
    int32_t column, place;
} Diagonal;

typedef struct {
    const int32_t *starts;
    const Diagonal *diagonals;
    const double *values;
    const int32_t *sources;
} Grouped;

/* A_j = shared + diag(diagonal[:, j]) + varying[:, j], for each slice j. */
typedef struct {
    Size rows, slices;
    int wide;               /* the indices have 64 bits, not 32 */
    Csr shared;             /* one value for an entry */
    Csr varying;            /* a value for each entry and slice */
    const double *diagonal; /* of the same type as varying.values */
    int diagonal_varies;    /* from row to row */

    /* The other layouts of layouts.py. Their first pointers are NULL where they are not used. */
    const uint16_t *places; /* of the varying entries' values in `tubes` */
    const double *tubes;
    const bool *is_grouped;
    Grouped grouped_shared, grouped_varying;
    Size piece; /* 1, 2 or 4 lanes, or 0 if the diagonals are not jagged */
} Matrices;

/* Step t reads x = vectors[t % 2] and overwrites y = vectors[1 - t % 2]:
 *
 *     y = scale (A - centre) x - ratio y,    answers[o] += coefficients[t, o] y.
 *
 * A row of a vector has `width` doubles, called lanes. Where centre is NULL, y = A x. */
typedef struct {
    Matrices A;
    double *vectors[2], *answers;
    const double *centre, *scale, *ratio, *coefficients;
    Size steps, outputs;
    Size first, last; /* this call takes the steps from `first` up to `last` */

    /* The Schedule of schedule.py */
    int instructions, is_complex;
    Size width, lanes;                        /* in a row; in a row or a group of rows */
    const Size *slice_of, *row_of, *entry_of; /* for each of those lanes */
    Size lag, block, depth;
    Size threads;
    const Size *cuts;
} Recurrence;

/* The factors of one step, with a value for each lane. An imaginary part follows its real part. */
typedef struct {
    const double *scale, *ratio;
    const double *shift;          /* the diagonal, if it is the same in all rows, less the centre */
    const double *terms, *before; /* the coefficients of this step and of the last, by output */
    bool are_real;                /* the scale, the shift and all entries */
} Factors;

/* For each r < count, with c = scale (reads @ ghosts)[r]:
 *
 *     y[edge[r]] += c,    answers[o, edge[r]] += terms[o] c. */
typedef struct {
    Csr reads;
    int wide, is_complex; /* its indices have 64 bits; all but its entries are complex */
    const Size *edge;
    Size count, rows, columns, outputs;
    const double *ghosts, *scale, *terms;
    double *y, *answers;
} Inflow;

typedef struct {
    double weighted, plain;
} Squares;

INLINE Size index_at(const void *indices, Size at, bool wide)
{
    return wide ? (Size)((const int64_t *)indices)[at] : ((const int32_t *)indices)[at];
}

#define EACH_ENTRY(e, A, i, wide) \
    for (Size e = index_at(A.indptr, i, wide), last = index_at(A.indptr, i + 1, wide); e < last; e++)

InstructionSet best_instruction_set(void);
void step_rows(const Recurrence *job, const Factors *factors, Size step, Size begin, Size end);
void add_inflow(const Inflow *job);
Size group_rows(Csr A, bool wide, Size rows, Size slices, Size room, bool *is_grouped,
                int32_t *starts, Diagonal *diagonals, double *values);
void jag_rows(Csr A, bool wide, Size rows, Size slices, Size width, Size piece,
              const int32_t *starts, int32_t *sources, double *values);
void breadth_first(const Csr parts[2], bool wide, Size rows, bool *seen, Size *order);
void renumber(Csr A, bool wide, Size rows, Size length, const Size *order, const Size *places,
              int32_t *indptr, int32_t *indices, double *values);
bool tabulate(const double *values, Size entries, Size length, uint16_t *places, double *tubes);
Squares update_residual(Size n, double alpha, const double *q, const double *d, double *r);
void update_direction(Size n, double alpha, double beta, const double *d, const double *r, double *p,
                      double *x);

int symmetry(Csr A, bool wide, Size slices, const void *mirrors);
void row_radii(Csr A, bool wide, Size rows, Size slices, const double *weights, double *sums);

/* These return false if memory ran out, and have then changed nothing. */
bool recur(const Recurrence *job);
bool find_mirrors(Csr A, bool wide, Size rows, void *mirrors);
bool pair_sums(Csr A, bool wide, Size rows, Size slices, const void *mirrors,
               const double *weights, double *sums);
