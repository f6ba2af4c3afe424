/* The order in which the steps, rows and lanes of a recurrence are visited, and by which thread.
 *
 * An entry of a result comes from the same operations in any order of visits, so its bits do not
 * depend on the number of threads. */

#include <pthread.h>
#include <stdlib.h>

#include "kernel.h"
#include "vectors.h"

#define TARGET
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

#ifdef __x86_64__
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
#endif

typedef struct {
    Size lanes;
    void (*step)(const Recurrence *job, Size step, Size lane, Size begin, Size end);
} Tile;

/* A row is cut into the widest tiles that fit. */
static const Tile TILES[][5] = {
    [PORTABLE] = {{8, portable_8}, {4, portable_4}, {2, portable_2}, {1, portable_1}},
#ifdef __x86_64__
    [AVX2] = {{8, avx2_8}, {4, avx2_4}, {2, avx2_2}, {1, avx2_1}},
    [AVX512] = {{16, avx512_16}, {8, avx512_8}, {4, avx2_4}, {2, avx2_2}, {1, avx2_1}},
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

/* Subnormal numbers can slow a step fifty times, so they are taken as zero while one runs. */
#if defined(__x86_64__)
static const uint64_t FLUSH_TO_ZERO = 0x8040; /* FTZ and DAZ in MXCSR */
static uint64_t get_float_mode(void) { return _mm_getcsr(); }
static void set_float_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__)
static const uint64_t FLUSH_TO_ZERO = 1 << 24; /* FZ in FPCR */
static void set_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" ::"r"(mode)); }
static uint64_t get_float_mode(void)
{
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
#else
static const uint64_t FLUSH_TO_ZERO = 0;
static uint64_t get_float_mode(void) { return 0; }
static void set_float_mode(uint64_t mode) { (void)mode; }
#endif

enum {
    BLOCK_BYTES = 8 << 10,   /* of one vector: the blocks that a step touches fit the L1 cache */
    MIN_BLOCK_ROWS = 32,     /* enough to pay for setting up a tile */
    CACHE_BYTES = 512 << 10, /* what a core can expect to keep in its L2 cache */
    MAX_DEPTH = 16,          /* steps in a sweep; by then memory is no longer the limit */
    THREAD_WORK = 1 << 19,   /* multiplications that take several times a thread's start */
};

/* Some steps on a range of rows. With each step, the two ends move by their slopes. */
typedef struct {
    const Recurrence *job;
    Size first_step, depth;
    Size begin, end, begin_slope, end_slope;
    pthread_t thread;
    bool has_thread;
} Trapezoid;

/* Take the steps together in one sweep, each `band` rows behind the one before. It then finds the
 * rows that it reads finished and in the cache, and those that it overwrites no longer needed
 * (Wonnacott, Time skewing, IPDPS 2000). */
static void *sweep(void *argument)
{
    const Trapezoid *part = argument;
    const Recurrence *job = part->job;
    const Size block = MAX(MIN_BLOCK_ROWS, BLOCK_BYTES / (job->width * (Size)sizeof(double)));
    const Size last = part->end + (part->depth - 1) * (job->A.band + part->end_slope);
    const uint64_t mode = get_float_mode();
    set_float_mode(mode | FLUSH_TO_ZERO);
    for (Size front = part->begin; front < last; front += block)
        for (Size d = 0; d < part->depth; d++) {
            Size begin = MAX(front - d * job->A.band, part->begin + d * part->begin_slope);
            Size end = MIN(front + block - d * job->A.band, part->end + d * part->end_slope);
            const Tile *tile = TILES[job->instructions];
            for (Size lane = 0; begin < end && lane < job->width; lane += tile->lanes) {
                while (tile->lanes > job->width - lane) tile++;
                tile->step(job, part->first_step + d, lane, begin, end);
            }
        }
    set_float_mode(mode);
    return NULL;
}

/* Sweep independent parts at once. No thread outlives the call, so a fork finds none. */
static void sweep_all(Trapezoid *parts, Size count)
{
    for (Size p = 1; p < count; p++)
        parts[p].has_thread = pthread_create(&parts[p].thread, NULL, sweep, &parts[p]) == 0;
    for (Size p = 0; p < count; p++)
        if (parts[p].has_thread) pthread_join(parts[p].thread, NULL);
        else sweep(&parts[p]);
}

static Size entries_before(const Matrices *A, Size row)
{
    return row + index_at(A->shared.indptr, row, A->wide) +
           index_at(A->varying.indptr, row, A->wide);
}

/* Return the first row of part p, of `count` parts with equally many entries. */
static Size first_row(const Matrices *A, Size p, Size count)
{
    Size low = 0, high = A->rows, entries = entries_before(A, A->rows) * p / count;
    while (low < high) {
        Size middle = (low + high) / 2;
        if (entries_before(A, middle) < entries) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Return how many steps a sweep can take while the rows between them stay in the cache. */
static Size sweep_depth(const Recurrence *job)
{
    Size row_bytes = (2 + job->outputs) * job->width * (Size)sizeof(double);
    Size depth = CACHE_BYTES / (row_bytes * MAX(job->A.band, 1));
    return MAX(1, MIN(depth, MIN(MAX_DEPTH, job->steps)));
}

/* Each thread takes a range of rows, which shrinks with each step as it lacks its neighbours'
 * results. The triangles that this leaves between the ranges are filled in afterwards. */
static void run(const Recurrence *job, Trapezoid *parts, Size threads)
{
    const Matrices *A = &job->A;
    Size depth = sweep_depth(job);
    threads = MAX(1, MIN(threads, entries_before(A, A->rows) * job->width * depth / THREAD_WORK));
    for (Size p = 0; threads > 1 && p < threads; p++) {
        Size rows = first_row(A, p + 1, threads) - first_row(A, p, threads);
        depth = MIN(depth, 1 + rows / MAX(2 * A->band, 1));
    }
    for (Size step = 0; step < job->steps; step += depth) {
        depth = MIN(depth, job->steps - step);
        for (Size p = 0; p < threads; p++)
            parts[p] = (Trapezoid){
                .job = job, .first_step = step, .depth = depth,
                .begin = first_row(A, p, threads), .begin_slope = p > 0 ? A->band : 0,
                .end = first_row(A, p + 1, threads), .end_slope = p + 1 < threads ? -A->band : 0,
            };
        sweep_all(parts, threads);
        if (depth == 1) continue;
        for (Size p = 0; p + 1 < threads; p++) {
            parts[p].begin = parts[p].end;
            parts[p].begin_slope = -A->band;
            parts[p].end_slope = A->band;
        }
        sweep_all(parts, threads - 1);
    }
}

bool recur(Recurrence job, Size threads)
{
    if (job.width == 0) return true;
    Size *slice_of = malloc(job.width * sizeof *slice_of);
    Trapezoid *parts = malloc(threads * sizeof *parts);
    bool has_memory = slice_of && parts;
    if (has_memory) {
        for (Size lane = 0; lane < job.width; lane++)
            slice_of[lane] = lane / (job.width / job.A.slices);
        job.slice_of = slice_of;
        run(&job, parts, threads);
    }
    free(slice_of);
    free(parts);
    return has_memory;
}
