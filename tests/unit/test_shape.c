/* Choosing k, m and w from the settings and the size of the circle. */
#include "tests/unit/unit.h"

#include "store/disk/shape.h"

#include <stdio.h>

enum {
    AUTO = SETTING_AUTO
};

struct example {
    int64_t data, parity, quorum;
    size_t partners, leaving;
    const char *outcome; /* "k+m/w", or words of the refusal. */
};

static enum status choose(const struct example *example, struct shape *out)
{
    struct settings settings = {
        .data = example->data, .parity = example->parity, .quorum = example->quorum};

    return shape_choose(&settings, example->partners, example->leaving, out);
}

static void assert_chosen(const struct example *example)
{
    struct shape shape;
    char text[16];

    assert_ok(choose(example, &shape));
    snprintf(text, sizeof text, "%u+%u/%u", shape.data, shape.parity, shape.quorum);
    assert_string_equal(text, example->outcome);
}

static void defaults_follow_the_number_of_partners(void **state)
{
    static const char *const shapes[] = {"1+0/1", "1+1/1", "2+1/2", "2+2/3", "3+2/4", "4+2/5",
                                         "4+2/5", "4+2/5", "4+2/5", "6+3/7", "6+3/7"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        assert_chosen(&(struct example){AUTO, AUTO, AUTO, i + 1, 0, shapes[i]});
}

static void what_is_not_set_makes_room_for_what_is(void **state)
{
    static const struct example examples[] = {
        {AUTO, 3, AUTO, 5, 0, "2+3/3"},  {4, AUTO, AUTO, 5, 0, "4+1/4"},
        {2, AUTO, AUTO, 9, 0, "2+2/3"},  {AUTO, AUTO, 5, 5, 0, "3+2/5"},
        {16, 16, 32, 32, 0, "16+16/32"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        assert_chosen(&examples[i]);
}

static void the_quorum_falls_with_leavers_but_never_below_k(void **state)
{
    (void)state;
    assert_chosen(&(struct example){3, 2, 5, 5, 1, "3+2/5"});
    assert_chosen(&(struct example){3, 2, 5, 4, 1, "3+2/4"});
    assert_chosen(&(struct example){3, 2, AUTO, 3, 2, "3+2/3"});
}

static void what_cannot_work_is_refused_with_its_cause(void **state)
{
    static const struct example examples[] = {
        {3, 2, AUTO, 4, 0, "needs 5 partners"}, {3, 2, AUTO, 2, 3, "needs 5 partners"},
        {3, 2, 2, 5, 0, "from 3 to 5"},         {3, 2, 6, 9, 0, "from 3 to 5"},
        {17, 16, AUTO, 40, 0, "32 at most"},
    };
    struct shape shape;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        assert_status(choose(&examples[i], &shape), ST_USAGE);
        assert_explained(examples[i].outcome);
    }
    assert_status(choose(&(struct example){AUTO, AUTO, AUTO, 0, 1, NULL}, &shape), ST_NO_QUORUM);
}

static void assert_usable_or_refused(const struct example *example)
{
    struct shape shape;

    if (choose(example, &shape) != ST_OK)
        return;
    assert_in_range(shape.data, 1, shape.quorum);
    assert_in_range(shape.quorum, 1, MIN(shape_width(&shape), example->partners));
    assert_true(shape_width(&shape) <= example->partners + example->leaving);
}

static void every_shape_that_is_chosen_can_be_written(void **state)
{
    (void)state;
    for (int64_t data = 0; data <= 8; data++)
        for (int64_t parity = AUTO; parity <= 8; parity++)
            for (int64_t quorum = 0; quorum <= 12; quorum++)
                for (size_t circle = 0; circle < 12 * 4; circle++)
                    assert_usable_or_refused(&(struct example){data ? data : AUTO, parity,
                                                               quorum ? quorum : AUTO, circle / 4,
                                                               circle % 4, NULL});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_follow_the_number_of_partners),
        cmocka_unit_test(what_is_not_set_makes_room_for_what_is),
        cmocka_unit_test(the_quorum_falls_with_leavers_but_never_below_k),
        cmocka_unit_test(what_cannot_work_is_refused_with_its_cause),
        cmocka_unit_test(every_shape_that_is_chosen_can_be_written),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
