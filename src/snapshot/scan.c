/* A ring of batches: one being handed out, the others being filled and completed by the pool. */
#include "src/snapshot/scan.h"

#include "base/memory.h"

#include <stdlib.h>

enum {
    BATCH_SIGHTINGS = 256,
    BATCHES_MAX = 2 * POOL_WORKERS_MAX,
};

struct batch {
    struct task task;
    struct scan *scan;
    uint64_t number;
    struct sighting sightings[BATCH_SIGHTINGS];
};

struct scan {
    struct explorer *explorer;
    const struct rules *rules;
    struct pool *pool;
    struct beneath beneath[POOL_WORKERS_MAX];
    struct batch *batches;
    size_t count;
    uint64_t taken, submitted;
    pthread_mutex_t lock; /* For the explorer, and the count of the batches that it has filled. */
    pthread_cond_t turn;
    uint64_t filled;
};

/* Batches are submitted and waited for in order, so the one before this is running already. */
static void fill(struct batch *batch)
{
    struct scan *scan = batch->scan;

    pthread_mutex_lock(&scan->lock);
    while (scan->filled != batch->number)
        pthread_cond_wait(&scan->turn, &scan->lock);
    for (size_t i = 0; i < BATCH_SIGHTINGS; i++)
        explorer_next(scan->explorer, &batch->sightings[i]);
    scan->filled++;
    pthread_cond_broadcast(&scan->turn);
    pthread_mutex_unlock(&scan->lock);
}

static void complete(struct task *task, unsigned worker)
{
    struct batch *batch = (struct batch *)task;

    fill(batch);
    for (size_t i = 0; i < BATCH_SIGHTINGS; i++)
        sighting_complete(&batch->sightings[i], batch->scan->rules, &batch->scan->beneath[worker]);
}

static void refill(struct scan *scan, struct batch *batch)
{
    batch->task.run = complete;
    batch->scan = scan;
    batch->number = scan->submitted++;
    pool_submit(scan->pool, &batch->task);
}

struct scan *scan_new(struct explorer *explorer, const struct rules *rules, struct pool *pool)
{
    struct scan *scan = memory_zeroed(1, sizeof *scan);

    scan->explorer = explorer;
    scan->rules = rules;
    scan->pool = pool;
    pthread_mutex_init(&scan->lock, NULL);
    pthread_cond_init(&scan->turn, NULL);
    scan->count = MIN(2 * (size_t)pool_size(pool), BATCHES_MAX);
    scan->batches = memory_zeroed(scan->count, sizeof *scan->batches);
    for (size_t i = 0; i < scan->count; i++)
        refill(scan, &scan->batches[i]);
    return scan;
}

void scan_free(struct scan *scan)
{
    if (!scan)
        return;
    for (uint64_t number = scan->submitted - scan->count; number < scan->submitted; number++) {
        struct batch *batch = &scan->batches[number % scan->count];

        pool_wait(scan->pool, &batch->task);
        for (size_t i = 0; i < BATCH_SIGHTINGS; i++)
            sighting_free(&batch->sightings[i]);
    }
    for (size_t i = 0; i < POOL_WORKERS_MAX; i++)
        beneath_free(&scan->beneath[i]);
    explorer_free(scan->explorer);
    pthread_cond_destroy(&scan->turn);
    pthread_mutex_destroy(&scan->lock);
    free(scan->batches);
    free(scan);
}

void scan_next(struct scan *scan, struct sighting *out)
{
    struct batch *batch = &scan->batches[scan->taken / BATCH_SIGHTINGS % scan->count];
    size_t index = scan->taken++ % BATCH_SIGHTINGS;

    if (index == 0)
        pool_wait(scan->pool, &batch->task);
    sighting_swap(out, &batch->sightings[index]);
    if (index == BATCH_SIGHTINGS - 1)
        refill(scan, batch);
}
