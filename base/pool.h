/* Threads that do self-contained tasks for one coordinator, which works too while it waits. */
#pragma once

#include "base/status.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    POOL_WORKERS_MAX = 8
};

/* Embed it as the first member of the work's own struct. */
struct task {
    /* `worker` is below pool_size(), and no two tasks have the same one at once. */
    void (*run)(struct task *task, unsigned worker);
    struct task *next;
    bool busy;
};

struct pool;

/* One worker for each core, the coordinator being number 0. Without threads it does all itself. */
struct pool *pool_new(void);
/* Every task has been waited for. */
void pool_free(struct pool *pool);
unsigned pool_size(const struct pool *pool);

void pool_submit(struct pool *pool, struct task *task);
/* True also for a task that was never submitted. */
bool pool_is_done(struct pool *pool, const struct task *task);
/* Tasks start in the order of their submission, except that one that is waited for starts now. */
void pool_wait(struct pool *pool, struct task *task);

/* Starts a thread that takes no signals, so that they interrupt the main one. */
MUST_CHECK enum status thread_start(pthread_t *thread, void *(*run)(void *), void *argument);
/* For pthread_cond_clockwait() on CLOCK_MONOTONIC. */
struct timespec thread_deadline(int64_t from_now_ms);
/* From now on this thread, and those that it starts, do not push others off a core when they wake.
 * Stages that hand each other data then each work in long runs, with warm caches. */
void threads_favour_throughput(void);
