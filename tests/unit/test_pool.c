/* The pool of worker threads. */
#include "tests/unit/unit.h"

#include "base/pool.h"

#include <sched.h>

static void stumble(struct task *task, unsigned worker)
{
    (void)task;
    status_explain("worker %u stumbled", worker);
}

static void rest(struct task *task, unsigned worker)
{
    (void)task;
    (void)worker;
}

/* With one core, the thread that waits runs every task itself. */
static struct pool *lonely_pool(void)
{
    cpu_set_t one;

    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);

    struct pool *pool = pool_new();

    assert_int_equal(pool_size(pool), 1);
    return pool;
}

static void waiting_keeps_the_explanation_of_the_waiters_failure(void **state)
{
    struct task task = {.run = stumble};
    struct pool *pool = lonely_pool();

    (void)state;
    pool_submit(pool, &task);
    status_explain("the partners are full");
    pool_wait(pool, &task);
    assert_explained("the partners are full");
    pool_free(pool);
}

static void the_awaited_task_goes_first_and_the_rest_stay_queued(void **state)
{
    static const size_t order[] = {1, 3, 0, 2};
    struct task tasks[] = {{.run = rest}, {.run = rest}, {.run = rest}, {.run = rest}};
    struct pool *pool = lonely_pool();

    (void)state;
    for (size_t i = 0; i < 3; i++)
        pool_submit(pool, &tasks[i]);
    pool_wait(pool, &tasks[2]);
    pool_submit(pool, &tasks[3]);
    pool_submit(pool, &tasks[2]);
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        assert_false(pool_is_done(pool, &tasks[order[i]]));
        pool_wait(pool, &tasks[order[i]]);
        assert_true(pool_is_done(pool, &tasks[order[i]]));
    }
    pool_free(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(waiting_keeps_the_explanation_of_the_waiters_failure),
        cmocka_unit_test(the_awaited_task_goes_first_and_the_rest_stay_queued),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
