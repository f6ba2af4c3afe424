/* The order in which the steps and rows of a recurrence are visited, and by which thread.
 *
 * An entry of a result comes from the same operations in any order of visits, so its bits do not
 * depend on the number of threads. No thread outlives a call, so a fork finds none. */

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "kernel.h"

/* Subnormal numbers can slow a step fifty times, so they are taken as zero while one runs. */
#if defined(__x86_64__)
#include <xmmintrin.h>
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

enum { SPINS = 1 << 17 }; /* polls that take about as long as going to sleep and waking, 40 us */

typedef struct {
    const Recurrence *job;
    Factors factors; /* those that all steps share */
    Size size;
    _Atomic Size arrivals;
    pthread_mutex_t mutex;
    pthread_cond_t all_arrived;
} Team;

typedef struct {
    Team *team;
    Size rank, meetings;
    double *terms; /* the coefficients by lane, from the step before a sweep to its last */
    pthread_t thread;
} Member;

/* A range of rows. With each step, its two ends move by their slopes. */
typedef struct {
    Size begin, end, begin_slope, end_slope;
} Trapezoid;

/* A barrier. POSIX's own is missing on macOS, and always sleeps. */
static void meet(Member *member)
{
    Team *team = member->team;
    if (team->size == 1) return;
    const Size all = ++member->meetings * team->size;
    pthread_mutex_lock(&team->mutex);
    if (++team->arrivals == all) pthread_cond_broadcast(&team->all_arrived);
    pthread_mutex_unlock(&team->mutex);
    for (int spin = 0; spin < SPINS; spin++)
        if (team->arrivals >= all) return;
    pthread_mutex_lock(&team->mutex);
    while (team->arrivals < all) pthread_cond_wait(&team->all_arrived, &team->mutex);
    pthread_mutex_unlock(&team->mutex);
}

/* Give each lane the value of its slice: the real parts first, and then any imaginary ones. */
static void by_lane(const Recurrence *job, const double *values, bool is_complex, double *out)
{
    const Size parts = 1 + is_complex;
    for (Size part = 0; part < parts; part++)
        for (Size lane = 0; lane < job->lanes; lane++)
            out[part * job->lanes + lane] = values[parts * job->slice_of[lane] + part];
}

/* Take some steps together in one sweep, each `lag` rows behind the one before. It then finds the
 * rows that it reads finished and in the cache, and those that it overwrites no longer needed
 * (Wonnacott, Time skewing, IPDPS 2000). */
static void sweep(const Member *member, Size first_step, Size depth, Trapezoid part)
{
    const Recurrence *job = member->team->job;
    const Size last = part.end + (depth - 1) * (job->lag + part.end_slope);
    const Size stride = 2 * job->outputs * job->lanes;
    Factors factors = member->team->factors;
    for (Size front = part.begin; front < last; front += job->block)
        for (Size d = 0, step = first_step; d < depth; d++, step++) {
            /* A step holds the last two terms, so the answers wait for every second one. */
            const bool is_second = step % 2, adds = is_second || step + 1 == job->steps;
            factors.before = is_second ? member->terms + d * stride : NULL;
            factors.terms = adds ? member->terms + (d + 1) * stride : NULL;
            step_rows(job, &factors, step,
                      MAX(front - d * job->lag, part.begin + d * part.begin_slope),
                      MIN(front + job->block - d * job->lag, part.end + d * part.end_slope));
        }
}

/* Each thread takes a range of rows, which shrinks with each step as it lacks its neighbours'
 * results. The triangles that this leaves between the ranges are filled in afterwards. */
static void *work(void *argument)
{
    Member *member = argument;
    Team *team = member->team;
    const Recurrence *job = team->job;
    const Size *cuts = job->cuts, lag = job->lag, ranges = job->threads, outputs = job->outputs;
    pthread_mutex_lock(&team->mutex); /* wait until the team's size is known */
    pthread_mutex_unlock(&team->mutex);

    const uint64_t mode = get_float_mode();
    set_float_mode(mode | FLUSH_TO_ZERO);
    for (Size step = job->first; step < job->last; step += job->depth) {
        const Size depth = MIN(job->depth, job->last - step), before = (step - 1) * outputs;
        for (Size t = MAX(before, 0); t < (step + depth) * outputs; t++)
            by_lane(job, job->coefficients + t * job->A.slices * (1 + job->is_complex),
                    job->is_complex, member->terms + 2 * (t - before) * job->lanes);
        if (step > job->first) meet(member);
        for (Size p = member->rank; p < ranges; p += team->size)
            sweep(member, step, depth,
                  (Trapezoid){cuts[p], cuts[p + 1], p > 0 ? lag : 0, p + 1 < ranges ? -lag : 0});
        if (depth == 1) continue;
        meet(member);
        for (Size p = member->rank; p + 1 < ranges; p += team->size)
            sweep(member, step, depth, (Trapezoid){cuts[p + 1], cuts[p + 1], -lag, lag});
    }
    set_float_mode(mode);
    return NULL;
}

enum { FACTOR_ROWS = 7 };

/* Set out the factors that all steps share, in FACTOR_ROWS rows of lanes that hold zeros. */
static Factors shared_factors(const Recurrence *job, double *rows)
{
    const Size lanes = job->lanes;
    double *scale = rows, *ratio = scale + 2 * lanes;
    double *shift = ratio + lanes, *centre = shift + 2 * lanes;
    if (!job->A.diagonal_varies) by_lane(job, job->A.diagonal, job->A.varying.is_complex, shift);
    if (job->centre) {
        by_lane(job, job->scale, job->is_complex, scale);
        by_lane(job, job->ratio, false, ratio);
        by_lane(job, job->centre, job->is_complex, centre);
        for (Size lane = 0; lane < 2 * lanes; lane++) shift[lane] -= centre[lane];
    }
    const Matrices *A = &job->A;
    const bool varies = A->varying.entries || A->diagonal_varies;
    bool are_real = !A->shared.is_complex && !(varies && A->varying.is_complex);
    for (Size lane = lanes; lane < 2 * lanes; lane++) are_real &= !scale[lane] && !shift[lane];
    return (Factors){.scale = scale, .ratio = ratio, .shift = shift, .are_real = are_real};
}

bool recur(const Recurrence *job)
{
    const Size shared = FACTOR_ROWS * job->lanes;
    const Size own = (job->depth + 1) * 2 * job->outputs * job->lanes;
    double *space = calloc(shared + job->threads * own, sizeof *space);
    Member *members = calloc(job->threads, sizeof *members);
    const bool has_memory = space && members;
    if (has_memory) {
        Team team = {job, shared_factors(job, space), 1, 0, PTHREAD_MUTEX_INITIALIZER,
                     PTHREAD_COND_INITIALIZER};
        for (Size m = 0; m < job->threads; m++)
            members[m] = (Member){.team = &team, .rank = m, .terms = space + shared + m * own};
        /* If a thread cannot be started, the others share its rows. */
        pthread_mutex_lock(&team.mutex);
        while (team.size < job->threads &&
               pthread_create(&members[team.size].thread, NULL, work, &members[team.size]) == 0)
            team.size++;
        pthread_mutex_unlock(&team.mutex);
        work(&members[0]);
        for (Size m = 1; m < team.size; m++) pthread_join(members[m].thread, NULL);
        pthread_cond_destroy(&team.all_arrived);
        pthread_mutex_destroy(&team.mutex);
    }
    free(space);
    free(members);
    return has_memory;
}
