/* The pool of worker threads. */
#include "tests/unit/unit.h"

#include "base/pool.h"

#include <sched.h>

static void stumble(struct task *task, unsigned worker)
{
    (void)task;
    status_explain("worker %u stumbled", worker);
}

/* With one core, the thread that waits runs every task itself. */
static void waiting_keeps_the_explanation_of_the_waiters_failure(void **state)
{
    struct task task = {.run = stumble};
    cpu_set_t one;

    (void)state;
    CPU_ZERO(&one);
    CPU_SET((size_t)sched_getcpu(), &one);
    assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);

    struct pool *pool = pool_new();

    assert_int_equal(pool_size(pool), 1);
    pool_submit(pool, &task);
    status_explain("the partners are full");
    pool_wait(pool, &task);
    assert_explained("the partners are full");
    pool_free(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(waiting_keeps_the_explanation_of_the_waiters_failure),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
