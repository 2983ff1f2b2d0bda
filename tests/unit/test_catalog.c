/* A private catalog answers the same when it has outgrown its cache. */
#include "tests/unit/unit.h"

#include "store/disk/catalog.h"

enum {
    KEYS = 120000,
    PUTS = 175000, /* The last batch of rows is then half full. */
};

struct model {
    struct catalog *catalog;
    uint32_t values[KEYS]; /* 0 if the key is absent or removed. */
    size_t visited;
};

static void change(struct model *model, void (*how)(struct catalog *, const struct entry *),
                   uint32_t number, uint32_t value)
{
    uint8_t packed[8];

    store_be(packed, number, 4);
    store_be(packed + 4, value, 4);
    how(model->catalog, &(struct entry){.kind = KIND_USER,
                                        .key = bytes_at(packed, 4),
                                        .removed = !value,
                                        .value = bytes_at(packed + 4, value ? 4 : 0)});
    model->values[number] = value;
}

static void assert_gets_all(struct model *model)
{
    for (uint32_t number = 0; number < KEYS; number++) {
        uint8_t key[4];
        struct entry entry;

        store_be(key, number, sizeof key);

        bool found = catalog_get(model->catalog, KIND_USER, bytes_at(key, sizeof key), &entry);

        assert_int_equal(found ? load_be(entry.value.data, 4) : 0, model->values[number]);
    }
}

static enum status compare(void *context, const struct entry *entry)
{
    struct model *model = context;

    assert_int_equal(entry->removed ? 0 : load_be(entry->value.data, 4),
                     model->values[load_be(entry->key.data, 4)]);
    model->visited++;
    return ST_OK;
}

static void the_last_change_to_each_key_wins(void **state)
{
    struct model *model = memory_zeroed(1, sizeof *model);
    size_t present = 0;

    (void)state;
    assert_ok(catalog_open(NULL, NULL, &model->catalog));
    for (uint32_t i = 1; i <= PUTS; i++)
        change(model, catalog_put, i * 7919 % KEYS, i % 11 ? i : 0);
    assert_gets_all(model);
    assert_ok(catalog_each_since(model->catalog, 0, compare, model));
    assert_int_equal(model->visited, KEYS);

    change(model, catalog_put, 1, 10);
    change(model, catalog_apply, 1, 11);
    change(model, catalog_put, 2, 0);
    change(model, catalog_put, 3, 30);
    for (size_t number = 0; number < KEYS; number++)
        present += model->values[number] != 0;
    model->visited = 0;
    assert_ok(catalog_each(model->catalog, KIND_USER, compare, model));
    assert_int_equal(model->visited, present);
    assert_gets_all(model);
    assert_ok(catalog_status(model->catalog));
    catalog_close(model->catalog);
    free(model);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_last_change_to_each_key_wins),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
