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

typedef struct {
    const void *indptr, *indices;
    const double *values;
    int is_complex, is_empty;
} Csr;

/* A_j = shared + diag(diagonal[:, j]) + varying[:, j], for each slice j. */
typedef struct {
    Size rows, slices;
    Size band;              /* no entry is further from the diagonal */
    int wide;               /* the indices have 64 bits, not 32 */
    Csr shared;             /* one value for an entry */
    Csr varying;            /* a value for each entry and slice */
    const double *diagonal; /* of the same type as varying.values */
    int diagonal_varies;    /* from row to row */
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
    Size width, steps, outputs;
    int is_complex;
    InstructionSet instructions;
    const Size *slice_of; /* each lane's slice; recur() fills it in */
} Recurrence;

INLINE Size index_at(const void *indices, Size at, bool wide)
{
    return wide ? (Size)((const int64_t *)indices)[at] : ((const int32_t *)indices)[at];
}

InstructionSet best_instruction_set(void);

/* These return false if memory ran out, and have then changed nothing. */
bool recur(Recurrence job, Size threads);
bool pair_sums(Csr A, bool wide, Size rows, Size slices, const double *weights, double *sums);
