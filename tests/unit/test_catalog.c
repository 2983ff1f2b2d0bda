/* A catalog answers the same whether its rows are in memory, in its table, or in both. */
#include "tests/unit/world.h"

#include "store/disk/catalog.h"

#include <signal.h>
#include <sqlite3.h>
#include <sys/resource.h>

enum {
    KEYS = 60000,
    /* Some keys then differ only after their first eight bytes. */
    KEY_PADDING = 9,
    VALUE_BYTES = 200, /* So that the rows of 50,000 puts do not fit in memory. */
};

struct model {
    struct catalog *catalog;
    uint32_t keys, values[KEYS]; /* 0 if the key is absent or removed. */
    size_t visited;
    struct buffer last_key;
};

static struct model *model_new(uint32_t keys)
{
    struct model *model = memory_zeroed(1, sizeof *model);

    model->keys = keys;
    assert_ok(catalog_open(NULL, NULL, &model->catalog));
    return model;
}

static void model_free(struct model *model)
{
    catalog_close(model->catalog);
    buffer_free(&model->last_key);
    free(model);
}

/* Zeros, as many as the number decides, and then the number. */
static struct bytes key_of(uint32_t number, uint8_t room[KEY_PADDING + 4])
{
    size_t padding = number % (KEY_PADDING + 1);

    memset(room, 0, padding);
    store_be(room + padding, number, 4);
    return bytes_at(room, padding + 4);
}

static void change(struct model *model, void (*how)(struct catalog *, const struct entry *),
                   uint32_t number, uint32_t value)
{
    uint8_t key[KEY_PADDING + 4], packed[VALUE_BYTES] = {0};

    store_be(packed, value, 4);
    how(model->catalog, &(struct entry){.kind = KIND_USER,
                                        .key = key_of(number, key),
                                        .removed = !value,
                                        .value = bytes_at(packed, value ? sizeof packed : 0),
                                        .sequence = value % 2});
    model->values[number] = value;
}

static void assert_gets_all(struct model *model)
{
    for (uint32_t number = 0; number < model->keys; number++) {
        uint8_t key[KEY_PADDING + 4];
        struct entry entry;
        bool found = catalog_get(model->catalog, KIND_USER, key_of(number, key), &entry);

        assert_int_equal(found ? load_be(entry.value.data, 4) : 0, model->values[number]);
    }
}

static enum status compare(void *context, const struct entry *entry)
{
    struct model *model = context;

    if (entry->kind != KIND_USER)
        return ST_OK;
    assert_int_equal(entry->removed ? 0 : load_be(entry->value.data, 4),
                     model->values[load_be(entry->key.data + entry->key.size - 4, 4)]);
    assert_true(!model->visited++ || bytes_compare(buffer_bytes(&model->last_key), entry->key) < 0);
    buffer_set(&model->last_key, entry->key);
    return ST_OK;
}

static enum status count(void *visited, const struct entry *entry)
{
    (void)entry;
    ++*(size_t *)visited;
    return ST_OK;
}

static void assert_lists_all(struct model *model)
{
    size_t present = 0, odd = 0, of_the_kind = 0, since = 0;

    for (uint32_t number = 0; number < model->keys; number++) {
        present += model->values[number] != 0;
        odd += model->values[number] % 2;
    }
    assert_ok(catalog_each(model->catalog, KIND_USER, count, &of_the_kind));
    assert_int_equal(of_the_kind, present);
    assert_ok(catalog_each_since(model->catalog, 1, count, &since));
    assert_int_equal(since, odd);
    model->visited = 0;
    assert_ok(catalog_each_since(model->catalog, 0, compare, model));
    assert_int_equal(model->visited, model->keys);
}

static void check_with(uint32_t keys)
{
    struct model *model = model_new(keys);

    catalog_put(model->catalog, &(struct entry){.kind = KIND_USER - 1, .key = LITERAL("\xff")});
    catalog_put(model->catalog, &(struct entry){.kind = KIND_USER + 1});
    for (uint32_t i = 1; i <= keys / 2 * 3; i++)
        change(model, catalog_put, i * 7919 % keys, i % 11 ? i : 0);
    assert_gets_all(model);
    assert_lists_all(model);

    change(model, catalog_put, 1, 10);
    change(model, catalog_apply, 1, 11);
    change(model, catalog_put, 2, 0);
    change(model, catalog_put, 3, 30);
    assert_gets_all(model);
    assert_lists_all(model);
    assert_gets_all(model);
    assert_ok(catalog_status(model->catalog));
    model_free(model);
}

static void the_last_change_wins_in_memory(void **state)
{
    (void)state;
    check_with(1000);
}

static void the_last_change_wins_beyond_memory(void **state)
{
    (void)state;
    check_with(KEYS);
}

/* A listing that left rows out and passed would commit a snapshot without its chunks. */
static void a_full_disk_is_reported(void **state)
{
    struct model *model = model_new(KEYS);
    struct rlimit before;
    size_t visited = 0;

    (void)state;
    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &before), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, before.rlim_max}), 0);
    for (uint32_t number = 0; number < KEYS; number++)
        change(model, catalog_put, number, 1);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &before), 0);
    assert_status(catalog_each(model->catalog, KIND_USER, count, &visited), ST_IO);
    model_free(model);
}

static enum status verify_after(struct world *world, const char *damage)
{
    char *path = memory_printf("%s/%s.db", world->folder, damage);
    char *script = memory_printf("UPDATE entry SET %s", damage);
    struct catalog *catalog;
    sqlite3 *db;

    assert_ok(catalog_open(&world->env, path, &catalog));
    catalog_begin(catalog);
    catalog_put(catalog, &(struct entry){.kind = KIND_USER, .key = LITERAL("key"), .sequence = 1});
    assert_ok(catalog_end(catalog, ST_OK));
    assert_int_equal(sqlite3_open(path, &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, script, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
    assert_ok(catalog_refresh(catalog));

    enum status st = catalog_verify(catalog);

    catalog_close(catalog);
    free(script);
    free(path);
    return st;
}

/* One flipped bit can change the type of a column, and then no comparison may hold for it. */
static void no_damaged_row_hides_from_verification(void **state)
{
    static const char *const damages[] = {
        "key = x''",  "key = 1",       "body = NULL",     "body = x''",    "body = 0",
        "sum = NULL", "sum = sum + 1", "sequence = NULL", "sequence = -1", "sequence = 'text'",
    };

    assert_ok(verify_after(*state, "sequence = 1"));
    for (size_t i = 0; i < COUNT_OF(damages); i++)
        assert_status(verify_after(*state, damages[i]), ST_CACHE);
}

static bool has_key(struct catalog *catalog)
{
    struct entry entry;
    bool found = catalog_get(catalog, KIND_USER, LITERAL("key"), &entry);

    assert_ok(catalog_status(catalog));
    return found;
}

static void the_first_entry_is_found_by_its_writer_and_then_by_others(void **state)
{
    struct world *world = *state;
    char *path = memory_printf("%s/blank.db", world->folder);
    struct catalog *writer, *reader, *next_writer;

    assert_ok(catalog_open(&world->env, path, &writer));
    assert_ok(catalog_open(&world->env, path, &reader));
    assert_ok(catalog_open(&world->env, path, &next_writer));
    catalog_begin(writer);
    assert_false(has_key(writer));
    catalog_put(writer, &(struct entry){.kind = KIND_USER, .key = LITERAL("key"), .sequence = 1});
    assert_true(has_key(writer));
    assert_ok(catalog_end(writer, ST_OK));

    assert_false(has_key(reader));
    assert_ok(catalog_refresh(reader));
    assert_true(has_key(reader));
    catalog_begin(next_writer);
    assert_true(has_key(next_writer));
    assert_ok(catalog_end(next_writer, ST_OK));
    catalog_close(writer);
    catalog_close(reader);
    catalog_close(next_writer);
    free(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_last_change_wins_in_memory),
        cmocka_unit_test(the_last_change_wins_beyond_memory),
        cmocka_unit_test(a_full_disk_is_reported),
        world_test(no_damaged_row_hides_from_verification),
        world_test(the_first_entry_is_found_by_its_writer_and_then_by_others),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
