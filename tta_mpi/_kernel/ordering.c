/* The loops of ordering.py. */

#include <string.h>

#include "kernel.h"

enum { ROWS_AHEAD = 8 }; /* by which scattered rows are fetched before they are needed */

/* Append to the queue the rows that it leads to and that are not yet seen. Return its new end. */
static Size search(const Csr parts[2], bool wide, bool *seen, Size *queue, Size first, Size root)
{
    Size end = first;
    queue[end++] = root, seen[root] = true;
    for (Size at = first; at < end; at++)
        for (const Csr *A = parts; A < parts + 2; A++) {
            if (!A->entries) continue;
            if (at + ROWS_AHEAD < end)
                __builtin_prefetch((const char *)A->indices +
                                   index_at(A->indptr, queue[at + ROWS_AHEAD], wide) * (wide ? 8 : 4));
            EACH_ENTRY(e, (*A), queue[at], wide) {
                /* A branch here could not be foreseen. */
                const Size j = queue[end] = index_at(A->indices, e, wide);
                end += !seen[j];
                seen[j] = true;
            }
        }
    return end;
}

/* List the rows by levels, in `order`, which has one place to spare. `seen` starts as false.
 * A component is searched again from the last row that was found, which lies at its rim. */
void breadth_first(const Csr parts[2], bool wide, Size rows, bool *seen, Size *order)
{
    for (Size root = 0, first = 0; root < rows; root++) {
        if (seen[root]) continue;
        const Size end = search(parts, wide, seen, order, first, root);
        for (Size at = first; at < end; at++) seen[order[at]] = false;
        first = search(parts, wide, seen, order, first, order[end - 1]);
        if (!seen[root]) first = search(parts, wide, seen, order, first, root); /* a directed graph */
    }
}

/* Copy row order[i] to row i, with column j as places[j]. An entry has `length` doubles. */
void renumber(Csr A, bool wide, Size rows, Size length, const Size *order, const Size *places,
              int32_t *indptr, int32_t *indices, double *values)
{
    int32_t count = indptr[0] = 0;
    for (Size i = 0; i < rows; indptr[++i] = count) {
        const Size later = index_at(A.indptr, order[MIN(i + ROWS_AHEAD, rows - 1)], wide);
        __builtin_prefetch((const char *)A.indices + later * (wide ? 8 : 4));
        __builtin_prefetch(A.values + later * length);
        const Size first = index_at(A.indptr, order[i], wide), start = count;
        EACH_ENTRY(e, A, order[i], wide) indices[count++] = places[index_at(A.indices, e, wide)];
        memcpy(values + start * length, A.values + first * length,
               (count - start) * length * sizeof *values);
    }
}
