/* A pool of worker threads, and its queue. */
#include "base/pool.h"

#include "base/memory.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

struct worker {
    struct pool *pool;
    unsigned number;
    pthread_t thread;
};

struct pool {
    pthread_mutex_t lock;
    pthread_cond_t queued, finished;
    struct task *first, **last;
    bool closing;
    unsigned size;
    struct worker workers[POOL_WORKERS_MAX];
};

enum status thread_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    errno = pthread_create(thread, NULL, run, argument);
    enum status st = errno ? fail_errno("cannot start a thread") : ST_OK;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return st;
}

struct timespec thread_deadline(int64_t from_now_ms)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);

    int64_t nanoseconds = now.tv_nsec + from_now_ms * 1000000;

    return (struct timespec){now.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
}

/* A policy that the user has chosen stays. */
void threads_favour_throughput(void)
{
    if (sched_getscheduler(0) == SCHED_OTHER)
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
}

/* Called with the lock held, which it drops while the task runs. */
static void run_queued(struct pool *pool, struct task **link, unsigned worker)
{
    struct task *task = *link;

    if (!(*link = task->next))
        pool->last = link;
    pthread_mutex_unlock(&pool->lock);
    task->run(task, worker);
    pthread_mutex_lock(&pool->lock);
    task->busy = false;
    pthread_cond_signal(&pool->finished);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct pool *pool = worker->pool;

    pthread_mutex_lock(&pool->lock);
    while (!pool->closing) {
        if (pool->first)
            run_queued(pool, &pool->first, worker->number);
        else
            pthread_cond_wait(&pool->queued, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

struct pool *pool_new(void)
{
    struct pool *pool = memory_zeroed(1, sizeof *pool);
    cpu_set_t allowed;
    int cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;

    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->queued, NULL);
    pthread_cond_init(&pool->finished, NULL);
    pool->last = &pool->first;
    for (pool->size = 1; pool->size < MIN((unsigned)cores, POOL_WORKERS_MAX); pool->size++) {
        struct worker *worker = &pool->workers[pool->size];

        *worker = (struct worker){.pool = pool, .number = pool->size};
        if (thread_start(&worker->thread, work, worker) != ST_OK)
            break;
    }
    return pool;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->queued);
    pthread_mutex_unlock(&pool->lock);
    for (unsigned i = 1; i < pool->size; i++)
        pthread_join(pool->workers[i].thread, NULL);
    pthread_cond_destroy(&pool->queued);
    pthread_cond_destroy(&pool->finished);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

unsigned pool_size(const struct pool *pool)
{
    return pool->size;
}

void pool_submit(struct pool *pool, struct task *task)
{
    pthread_mutex_lock(&pool->lock);
    task->next = NULL;
    task->busy = true;
    *pool->last = task;
    pool->last = &task->next;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->queued);
}

bool pool_is_done(struct pool *pool, const struct task *task)
{
    pthread_mutex_lock(&pool->lock);
    bool done = !task->busy;
    pthread_mutex_unlock(&pool->lock);
    return done;
}

/* The awaited task goes first: while the caller is held up by a longer one, nobody feeds the pool.
 * The caller may be cleaning up after a failure, whose explanation must outlast the task's own. */
static void help(struct pool *pool, const struct task *awaited)
{
    struct failure explained = {0};
    struct task **link = &pool->first;

    while (*link && *link != awaited)
        link = &(*link)->next;
    failure_keep(&explained, ST_IO);
    run_queued(pool, *link ? link : &pool->first, 0);
    status_explain("%s", explained.text);
}

void pool_wait(struct pool *pool, struct task *task)
{
    pthread_mutex_lock(&pool->lock);
    while (task->busy) {
        if (pool->first)
            help(pool, task);
        else
            pthread_cond_wait(&pool->finished, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
}
