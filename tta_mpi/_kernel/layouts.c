/* Build the layouts that layouts.py describes. */

#include <string.h>

#include "kernel.h"

enum {
    HASH_BITS = 12, /* a hash table then fits the L1 cache */
    SLOTS = 1 << HASH_BITS,
    HEAD_START = 16, /* the first rows may use one part in this many of the room, beyond their share */
};

static const double ZERO[2];

INLINE Size hash(const double *values, Size length)
{
    uint64_t sum = 0, bits;
    for (Size v = 0; v < length; v++) {
        memcpy(&bits, values + v, sizeof bits);
        sum = (sum << 7 | sum >> 57) + bits;
    }
    /* Multiplicative hashing by 2^64 over the golden ratio (Knuth, TAOCP 3, section 6.4) */
    return (sum ^ sum >> 32) * 0x9E3779B97F4A7C15u >> (64 - HASH_BITS);
}

INLINE bool are_same(const double *a, const double *b, Size length)
{
    for (Size v = 0; v < length; v++)
        if (memcmp(a + v, b + v, sizeof *a) != 0) return false;
    return true;
}

/* List the different tubes, of `length` doubles each, and give each entry its place among them.
 * Return false if there are more than TUBES. */
bool tabulate(const double *values, Size entries, Size length, uint16_t *places, double *tubes)
{
    uint16_t slots[SLOTS] = {0}, count = 0; /* a slot holds a place plus one */
    for (Size e = 0; e < entries; e++, values += length) {
        Size s = hash(values, length);
        while (slots[s] && !are_same(tubes + (slots[s] - 1) * length, values, length))
            s = (s + 1) % SLOTS;
        if (!slots[s]) {
            if (count == TUBES) return false;
            memcpy(tubes + count * length, values, length * sizeof *values);
            slots[s] = ++count;
        }
        places[e] = slots[s] - 1;
    }
    return true;
}

/* Return the place of an earlier diagonal with the values of the one at `place`, or else `place`.
 * Of diagonals with one hash only the last is remembered, so some repeats are stored again. */
INLINE int32_t first_place(int32_t *recent, const double *values, int32_t place, Size length)
{
    const double *own = values + place * length;
    int32_t *earlier = recent + hash(own, length);
    if (!are_same(values + *earlier * length, own, length)) *earlier = place;
    return *earlier;
}

/* The rows of a group are merged by j - i, so each keeps the order of its entries. */
INLINE Size merge(Csr A, bool wide, Size rows, Size slices, Size parts, Size room,
                  bool *is_grouped, int32_t *starts, Diagonal *diagonals, double *values)
{
    const Size length = GROUP * slices * parts, none = PTRDIFF_MAX;
    int32_t recent[SLOTS] = {0}, count = 0, places = 0;
    starts[0] = 0;
    for (Size g = 0; g < rows / GROUP; starts[++g] = count) {
        Size next[GROUP], last[GROUP], head[GROUP], column = none;
        for (int r = 0; r < GROUP; r++) {
            next[r] = index_at(A.indptr, g * GROUP + r, wide);
            last[r] = index_at(A.indptr, g * GROUP + r + 1, wide);
            head[r] = next[r] < last[r] ? index_at(A.indices, next[r], wide) - r : none;
            column = MIN(column, head[r]);
        }
        const Size share = room / HEAD_START + (Size)((double)room * last[GROUP - 1] / (A.entries + 1));
        while (column != none) {
            if (count >= MIN(room, share)) return -1;
            if (column < 0 || column + GROUP > rows) is_grouped[g] = false;
            Size following = none;
            for (int r = 0; r < GROUP; r++) {
                const bool is_stored = head[r] == column;
                for (Size j = 0; j < slices; j++)
                    for (Size part = 0; part < parts; part++)
                        values[places * length + (part * GROUP + r) * slices + j] =
                            is_stored ? A.values[(next[r] * slices + j) * parts + part] : 0;
                if (is_stored)
                    head[r] = ++next[r] < last[r] ? index_at(A.indices, next[r], wide) - r : none;
                following = MIN(following, head[r]);
            }
            const int32_t place = first_place(recent, values, places, length);
            diagonals[count++] = (Diagonal){(int32_t)column, place};
            places += place == places;
            column = following;
        }
    }
    return places;
}

/* Return how many diagonals have their own values, or -1 as soon as there seems to be no room for
 * all. An entry has `slices` values. A group whose diagonals leave the matrix is marked. */
Size group_rows(Csr A, bool wide, Size rows, Size slices, Size room, bool *is_grouped,
                int32_t *starts, Diagonal *diagonals, double *values)
{
#define MERGE(wide, slices, parts) \
    merge(A, wide, rows, slices, parts, room, is_grouped, starts, diagonals, values)
    if (wide || slices > 1) return MERGE(wide, slices, 1 + A.is_complex);
    return A.is_complex ? MERGE(false, 1, 2) : MERGE(false, 1, 1);
}

/* Jagged diagonal d of a group holds entry d of each row. A row that has ended reads itself. */
void jag_rows(Csr A, bool wide, Size rows, Size slices, Size width, Size piece,
              const int32_t *starts, int32_t *sources, double *values)
{
    const Size parts = 1 + A.is_complex;
    for (Size g = 0; g < rows / GROUP; g++)
        for (Size d = 0; d < starts[g + 1] - starts[g]; d++, values += GROUP * slices * parts)
            for (Size r = 0, i = g * GROUP; r < GROUP; r++, i++) {
                const Size e = index_at(A.indptr, i, wide) + d;
                const bool is_stored = e < index_at(A.indptr, i + 1, wide);
                const Size column = is_stored ? index_at(A.indices, e, wide) : i;
                for (Size lane = 0; lane < width; lane += piece) *sources++ = column * width + lane;
                for (Size j = 0; j < slices; j++) {
                    const double *a = is_stored ? A.values + (e * slices + j) * parts : ZERO;
                    values[r * slices + j] = a[0];
                    if (A.is_complex) values[(GROUP + r) * slices + j] = a[1];
                }
            }
}
