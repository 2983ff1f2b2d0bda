/* Rows that wait to be inserted together. */
#include "tests/unit/world.h"

#include "base/sql.h"

#include <sys/resource.h>

enum {
    COUNT_MAX = 100 /* A few batches. */
};

static struct sql *open_table(struct world *world)
{
    static const struct sql_schema schema = {
        1, "CREATE TABLE item(key INT PRIMARY KEY, value BLOB NOT NULL)", MIB};
    char *path = world_path(world, "items");
    struct sql *sql;

    assert_ok(sql_open(&world->env, path, &schema, &sql));
    free(path);
    return sql;
}

static void replace(struct sql *sql, int key, uint8_t value)
{
    sql_insert(sql, "REPLACE INTO item", "ib", SQL_INT(key), bytes_at(&value, 1));
}

static int64_t count_rows(struct sql *sql)
{
    return sql_number(sql, "SELECT count(*) FROM item", "");
}

/* The counts fall, so that a batch finds the values of a fuller one still bound. */
static void a_query_sees_exactly_the_rows_before_it(void **state)
{
    struct sql *sql = open_table(*state);

    for (int count = COUNT_MAX; count >= 0; count--) {
        sql_run(sql, "DELETE FROM item", "");
        for (int i = 0; i < count; i++)
            replace(sql, i, (uint8_t)(i + count));
        assert_int_equal(count_rows(sql), count);
        assert_int_equal(sql_number(sql,
                                    "SELECT count(*) FROM item"
                                    "  WHERE hex(value) = printf('%02X', key + ?)",
                                    "i", SQL_INT(count)),
                         count);
    }
    assert_ok(sql_status(sql));
    sql_close(sql);
}

static void the_last_row_with_a_key_stays(void **state)
{
    struct sql *sql = open_table(*state);
    struct buffer value = {0};

    for (int count = 1; count <= COUNT_MAX; count++) {
        for (int i = 1; i <= count; i++)
            replace(sql, 0, (uint8_t)(COUNT_MAX - i));
        assert_true(sql_blob(sql, &value, "SELECT value FROM item", ""));
        assert_int_equal(value.data[0], COUNT_MAX - count);
    }
    buffer_free(&value);
    sql_close(sql);
}

static void waiting_rows_share_the_fate_of_their_transaction(void **state)
{
    struct sql *sql = open_table(*state);

    sql_begin(sql);
    replace(sql, 1, 0);
    assert_ok(sql_end(sql, ST_OK));
    sql_begin(sql);
    replace(sql, 2, 0);
    assert_status(sql_end(sql, ST_FULL), ST_FULL);
    sql_begin(sql);
    replace(sql, 3, 0);
    sql_insert(sql, "INSERT INTO item", "in", SQL_INT(4), bytes_at(NULL, 0));
    assert_true(sql_has_failed(sql));
    assert_status(sql_end(sql, ST_OK), ST_IO);
    assert_int_equal(count_rows(sql), 1);
    assert_int_equal(sql_number(sql, "SELECT key FROM item", ""), 1);
    sql_close(sql);
}

/* Each row of the second batch changes another page. No file can be opened meanwhile. */
static void a_batch_needs_no_temporary_file(void **state)
{
    struct sql *sql = open_table(*state);
    static const uint8_t value[3000], other[sizeof value] = {1};
    struct rlimit usual;

    sql_begin(sql);
    for (int i = 0; i < COUNT_MAX; i++)
        sql_insert(sql, "REPLACE INTO item", "ib", SQL_INT(i), bytes_at(value, sizeof value));
    assert_ok(sql_end(sql, ST_OK));
    sql_begin(sql);
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    for (int i = 0; i < COUNT_MAX; i++)
        sql_insert(sql, "REPLACE INTO item", "ib", SQL_INT(i), bytes_at(other, sizeof other));

    enum status st = sql_status(sql);

    assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_ok(sql_end(sql, st));
    sql_close(sql);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_query_sees_exactly_the_rows_before_it),
        world_test(the_last_row_with_a_key_stays),
        world_test(waiting_rows_share_the_fate_of_their_transaction),
        world_test(a_batch_needs_no_temporary_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
