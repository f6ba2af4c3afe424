/* One step of the recurrence on a range of rows, by the widest instructions that may be used. */

#include <string.h>

#include "kernel.h"
#include "vectors.h"

typedef enum { ROWS_32, ROWS_64, LANEWISE, GROUPS, JAGGED } Layout;

typedef int Types;
enum { COMPLEX_VECTORS = 1, COMPLEX_SHARED = 2, COMPLEX_VARYING = 4 };

/* Tell whether all entries vary and there is one column, in one tile. An entry's values then line
 * up with the lanes, and all strides are constants. */
INLINE bool is_lanewise(const Recurrence *job, Types types, Size lanes)
{
    if (types != 0 && types != (COMPLEX_VECTORS | COMPLEX_VARYING)) return false;
    const Matrices *A = &job->A;
    const Size parts = types ? 2 : 1;
    if (A->shared.entries || A->places || job->width != lanes || A->slices * parts != lanes)
        return false;
    /* A panel of several columns may have that width too, so the map has the last word. */
    for (Size lane = 0; lane < lanes; lane++)
        if (job->slice_of[lane] != lane / parts) return false;
    return true;
}

enum { WIDEST_ROW_TILE = 16 }; /* lanes. Wider tiles take only groups */

/* The work of one tile. x and y point to its first lane in row 0, and `origin` to x's lane 0. */
typedef struct {
    const Recurrence *job;
    const Factors *factors;
    const double *origin, *x;
    double *y;
    Size lane, begin, end;
    bool grouped;
} Visit;

/* The hardware cannot foresee which rows of x a scattered pattern reads. It is told this many
 * entries ahead, which cover a wait for memory. */
enum { AHEAD = 24 };
enum { VALUES_AHEAD = 256 }; /* doubles, for the stream of jagged diagonals */

#define TARGET
#define FMA portable_fma
#define TILE portable_1
#define LANES 1
#define REGISTERS 1
#include "tile.h"

#define TILE portable_2
#define LANES 2
#define REGISTERS 1
#include "tile.h"

#define TILE portable_4
#define LANES 2
#define REGISTERS 2
#include "tile.h"

#define TILE portable_8
#define LANES 2
#define REGISTERS 4
#include "tile.h"
#undef TARGET
#undef FMA

#ifdef __x86_64__
#define FMA x86_fma
#define TARGET WITH_AVX2
#define TILE avx2_1
#define LANES 1
#define REGISTERS 1
#include "tile.h"

#define TILE avx2_2
#define LANES 2
#define REGISTERS 1
#include "tile.h"

#define TILE avx2_4
#define LANES 4
#define REGISTERS 1
#include "tile.h"

#define TILE avx2_8
#define LANES 4
#define REGISTERS 2
#include "tile.h"

#define TILE avx2_16
#define LANES 4
#define REGISTERS 4
#include "tile.h"
#undef TARGET

#define TARGET WITH_AVX512
#define TILE avx512_8
#define LANES 8
#define REGISTERS 1
#include "tile.h"

#define TILE avx512_16
#define LANES 8
#define REGISTERS 2
#include "tile.h"

#define TILE avx512_24
#define LANES 8
#define REGISTERS 3
#include "tile.h"

#define TILE avx512_32
#define LANES 8
#define REGISTERS 4
#include "tile.h"
#endif

typedef struct {
    Size lanes;
    void (*step)(const Visit *visit);
} Tile;

/* A row is cut into the widest tiles that fit. */
static const Tile TILES[][7] = {
    [PORTABLE] = {{8, portable_8}, {4, portable_4}, {2, portable_2}, {1, portable_1}},
#ifdef __x86_64__
    [AVX2] = {{16, avx2_16}, {8, avx2_8}, {4, avx2_4}, {2, avx2_2}, {1, avx2_1}},
    [AVX512] = {{32, avx512_32}, {24, avx512_24}, {16, avx512_16}, {8, avx512_8},
                {4, avx2_4}, {2, avx2_2}, {1, avx2_1}},
#endif
};

InstructionSet best_instruction_set(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? AVX512 : AVX2;
#endif
    return PORTABLE;
}

/* Where the rows are grouped, `begin` is a multiple of GROUP. */
void step_rows(const Recurrence *job, const Factors *factors, Size step, Size begin, Size end)
{
    const bool *is_grouped = job->A.is_grouped;
    Visit visit = {.job = job, .factors = factors, .origin = job->vectors[step % 2]};
    for (visit.begin = begin; visit.begin < end; visit.begin = visit.end) {
        visit.end = end;
        if (is_grouped) {
            const Size first = visit.begin / GROUP, groups = (end + GROUP - 1) / GROUP - first;
            visit.grouped = is_grouped[first];
            const bool *other = memchr(is_grouped + first, !visit.grouped, groups);
            if (other) visit.end = (other - is_grouped) * GROUP;
        }
        const Size lanes = visit.grouped ? GROUP * job->width : job->width;
        const Size widest = visit.grouped ? lanes : WIDEST_ROW_TILE;
        const Tile *tile = TILES[job->instructions];
        for (visit.lane = 0; visit.lane < lanes; visit.lane += tile->lanes) {
            while (tile->lanes > MIN(widest, lanes - visit.lane)) tile++;
            visit.x = visit.origin + visit.lane;
            visit.y = job->vectors[1 - step % 2] + visit.lane;
            tile->step(&visit);
        }
    }
}
