/* Processes share a limit through a file, which also outlasts a restart of the machine. */
#include "tests/unit/unit.h"

#include "base/memory.h"
#include "proto/throttle.h"

#include <stdlib.h>
#include <unistd.h>

#define SECOND_US INT64_C(1000000)

struct machine {
    uint64_t boot;
    int64_t up_us;
};

static uint64_t boot_of(void *machine)
{
    return ((struct machine *)machine)->boot;
}

static int64_t uptime_of(void *machine)
{
    return ((struct machine *)machine)->up_us;
}

/* As a new process would. Returns how long it has to wait to send what takes a second. */
static int64_t wait_us(struct machine machine, const char *path)
{
    struct env env = env_system();
    struct timetable timetable;

    env.context = &machine;
    env.boot = boot_of;
    env.steady_us = uptime_of;

    struct throttle *throttle = throttle_new(&env, path);

    assert_ok(timetable_parse("1M", &timetable));
    throttle_set(throttle, DIRECTION_UP, &timetable);

    int64_t from_us = throttle_book(throttle, DIRECTION_UP, MIB);

    throttle_free(throttle);
    return MAX(from_us - machine.up_us, 0);
}

static void bookings_count_until_the_next_boot(void **state)
{
    char path[] = "/tmp/kith-throttle-XXXXXX";

    (void)state;
    assert_int_equal(close(mkstemp(path)), 0);
    assert_int_equal(wait_us((struct machine){1, 540 * SECOND_US}, path), 0);
    assert_in_range(wait_us((struct machine){1, 540 * SECOND_US}, path), SECOND_US / 2, SECOND_US);
    assert_int_equal(wait_us((struct machine){3, 60 * SECOND_US}, path), 0);
    assert_int_equal(unlink(path), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(bookings_count_until_the_next_boot)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
