/* Prepared statements, transactions and sticky failure over SQLite. */
#include "base/sql.h"

#include "base/file.h"
#include "base/memory.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

enum {
    STATEMENTS_MAX = 48,
    BUSY_TIMEOUT_MS = 60000,
    BATCH_ROWS = 32,
    STATEMENT_JOURNAL_BYTES = 1 << 20,
};

struct sql_rows {
    struct sql *sql;
    const char *query;
    sqlite3_stmt *statement;
};

struct sql {
    const struct env *env; /* NULL for a scratch database. */
    sqlite3 *db;
    char *path;
    int lock;
    struct failure failure;
    size_t statement_count;
    struct sql_rows statements[STATEMENTS_MAX];
    struct sql_rows *batch; /* Has rows of sql_insert() bound to it, and has yet to run. */
    int batched;
};

static bool has_failed(const struct sql *sql)
{
    return sql->failure.status != ST_OK;
}

static void check(struct sql *sql, int result)
{
    if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE)
        return;
    if (result == SQLITE_NOMEM)
        memory_exhausted();

    bool damaged = result == SQLITE_CORRUPT || result == SQLITE_NOTADB || result == SQLITE_ERROR;

    /* "disk I/O error" is all that SQLite says even of some full disks. */
    if (result == SQLITE_IOERR && (errno = sqlite3_system_errno(sql->db)) != 0)
        failure_keep(&sql->failure, fail_errno("cannot use %s", sql->path));
    failure_keep(&sql->failure, fail(damaged ? ST_CACHE : ST_IO, "cannot use %s: %s", sql->path,
                                     sqlite3_errmsg(sql->db)));
}

static void run_batch(struct sql *sql)
{
    struct sql_rows *batch = sql->batch;

    if (batch && !has_failed(sql)) {
        int limit = sqlite3_bind_parameter_count(batch->statement);

        check(sql, sqlite3_bind_int(batch->statement, limit, sql->batched));
        check(sql, sqlite3_step(batch->statement));
        sql_done(batch);
    }
    sql->batch = NULL;
    sql->batched = 0;
}

static void execute(struct sql *sql, const char *script)
{
    run_batch(sql);
    if (!has_failed(sql))
        check(sql, sqlite3_exec(sql->db, script, NULL, NULL, NULL));
}

bool sql_has_failed(struct sql *sql)
{
    run_batch(sql);
    return has_failed(sql);
}

enum status sql_status(struct sql *sql)
{
    run_batch(sql);

    enum status st = failure_raise(&sql->failure);

    sql->failure.status = ST_OK;
    return st;
}

/* SQLite 3.40 can corrupt a WAL that two connections write or checkpoint at the same instant, and
 * its own wait for a writer is a poll. Our lock settles both. */
static void lock(struct sql *sql)
{
    char *name = memory_printf("%s-lock", sql->path);

    assert(sql->lock < 0);
    failure_keep(&sql->failure, file_lock(sql->env, AT_FDCWD, name, LOCK_EX, &sql->lock));
    free(name);
}

/* The statistics take a lock for each allocation, and SQLite makes several for each row. The
 * journal of a batch stays in memory, or a commit would need room in the temporary folder. */
static void configure(void)
{
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite3_config(SQLITE_CONFIG_STMTJRNL_SPILL, STATEMENT_JOURNAL_BYTES);
}

static struct sql *attach(const char *file, const char *name, const struct sql_schema *schema)
{
    static pthread_once_t configured = PTHREAD_ONCE_INIT;
    struct sql *sql = memory_zeroed(1, sizeof *sql);
    char *tuning = memory_printf("PRAGMA cache_size = -%zu; PRAGMA secure_delete = OFF;",
                                 schema->cache_bytes / KIB);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;

    pthread_once(&configured, configure);
    sql->path = memory_string(name);
    sql->lock = -1;
    check(sql, sqlite3_open_v2(file, &sql->db, flags, NULL));
    sqlite3_busy_timeout(sql->db, BUSY_TIMEOUT_MS);
    execute(sql, tuning);
    free(tuning);
    return sql;
}

static enum status hand_over(struct sql *sql, struct sql **out)
{
    enum status st = sql_status(sql);

    *out = st == ST_OK ? sql : NULL;
    if (st != ST_OK)
        sql_close(sql);
    return st;
}

static void create_tables(struct sql *sql, const struct sql_schema *schema)
{
    char *script = memory_printf("PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; %s; "
                                 "PRAGMA user_version = %d; COMMIT",
                                 schema->tables, schema->version);

    lock(sql);
    if (sql_number(sql, "PRAGMA user_version", "") == 0)
        execute(sql, script);
    file_close(&sql->lock);
    free(script);
}

enum status sql_open(const struct env *env, const char *path, const struct sql_schema *schema,
                     struct sql **out)
{
    /* SQLite gives its other files the owner of this one. */
    int fd = env->owner ? file_create(env, AT_FDCWD, path, O_WRONLY | O_EXCL) : -1;

    file_close(&fd);

    struct sql *sql = attach(path, path, schema);

    sql->env = env;
    execute(sql, "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 256; "
                 "PRAGMA journal_size_limit = 1048576");

    int64_t version = sql_number(sql, "PRAGMA user_version", "");

    if (version == 0)
        create_tables(sql, schema);
    else if (version != schema->version)
        failure_keep(&sql->failure, fail(ST_CACHE, "%s is from another version of Kith", path));
    return hand_over(sql, out);
}

enum status sql_open_scratch(const struct sql_schema *schema, struct sql **out)
{
    struct sql *sql = attach("", "a temporary file", schema);

    execute(sql, "PRAGMA journal_mode = OFF; BEGIN");
    execute(sql, schema->tables);
    return hand_over(sql, out);
}

void sql_rest(struct sql *sql)
{
    run_batch(sql);
    while (sql->statement_count)
        sqlite3_finalize(sql->statements[--sql->statement_count].statement);
    if (sql->db)
        sqlite3_db_release_memory(sql->db);
}

void sql_close(struct sql *sql)
{
    if (!sql)
        return;
    sql_rest(sql);
    sqlite3_close(sql->db);
    file_close(&sql->lock);
    free(sql->path);
    free(sql);
}

enum status sql_discard(const struct env *env, const char *path)
{
    static const char *const suffixes[] = {"-wal", "-shm", ""};
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < COUNT_OF(suffixes); i++) {
        char *name = memory_printf("%s%s", path, suffixes[i]);

        st = file_remove(env, AT_FDCWD, name);
        free(name);
    }
    return st;
}

static void roll_back(struct sql *sql)
{
    run_batch(sql);
    if (!sqlite3_get_autocommit(sql->db))
        sqlite3_exec(sql->db, "ROLLBACK", NULL, NULL, NULL);
}

void sql_freeze(struct sql *sql)
{
    if (!sql->env)
        return;
    roll_back(sql);
    execute(sql, "BEGIN; SELECT count(*) FROM sqlite_schema");
}

void sql_begin(struct sql *sql)
{
    if (!sql->env)
        return;
    roll_back(sql);
    lock(sql);
    sql_run(sql, "BEGIN IMMEDIATE", "");
}

enum status sql_end(struct sql *sql, enum status so_far)
{
    failure_keep(&sql->failure, so_far);
    if (!sql->env)
        return sql_status(sql);
    sql_run(sql, "COMMIT", "");
    roll_back(sql);
    file_close(&sql->lock);
    return sql_status(sql);
}

/* Its statement is NULL until it has been prepared. */
static struct sql_rows *look_up(struct sql *sql, const char *query)
{
    struct sql_rows *rows = sql->statements;

    while (rows < sql->statements + sql->statement_count && rows->query != query)
        rows++;
    if (rows == sql->statements + sql->statement_count) {
        assert(sql->statement_count < STATEMENTS_MAX);
        *rows = (struct sql_rows){.sql = sql, .query = query};
        sql->statement_count++;
    }
    return rows;
}

static void prepare(struct sql_rows *rows, const char *text)
{
    if (!rows->statement && !has_failed(rows->sql))
        check(rows->sql, sqlite3_prepare_v3(rows->sql->db, text, -1, SQLITE_PREPARE_PERSISTENT,
                                            &rows->statement, NULL));
}

/* To the parameters from `index` on. `keeping` tells SQLite whether to copy bytes. */
static void bind(struct sql_rows *rows, int index, const char *types, va_list values,
                 sqlite3_destructor_type keeping)
{
    for (; *types && !has_failed(rows->sql); types++, index++) {
        if (*types == 'i') {
            check(rows->sql, sqlite3_bind_int64(rows->statement, index, va_arg(values, int64_t)));
            continue;
        }

        struct bytes value = va_arg(values, struct bytes);
        const void *data = value.data || *types == 'n' ? (const void *)value.data : "";

        check(rows->sql, sqlite3_bind_blob64(rows->statement, index, data, value.size, keeping));
    }
}

static struct sql_rows *start(struct sql *sql, const char *query, const char *types, va_list values)
{
    struct sql_rows *rows = look_up(sql, query);

    run_batch(sql);
    prepare(rows, query);
    bind(rows, 1, types, values, SQLITE_STATIC);
    return rows;
}

/* The limit cuts off the rows that a batch does not fill. */
static void prepare_batch(struct sql_rows *batch, size_t columns)
{
    struct buffer text = {0};

    buffer_printf(&text, "%s SELECT * FROM (VALUES(?", batch->query);
    for (size_t i = 1; i < BATCH_ROWS * columns; i++)
        buffer_add_text(&text, i % columns ? ", ?" : "), (?");
    buffer_add_text(&text, ")) LIMIT ?");
    prepare(batch, buffer_text(&text));
    buffer_free(&text);
}

void sql_insert(struct sql *sql, const char *into, const char *types, ...)
{
    struct sql_rows *batch = look_up(sql, into);
    va_list values;

    if (sql->batch != batch || sql->batched == BATCH_ROWS)
        run_batch(sql);
    if (!batch->statement)
        prepare_batch(batch, strlen(types));
    va_start(values, types);
    bind(batch, 1 + sql->batched++ * (int)strlen(types), types, values, SQLITE_TRANSIENT);
    va_end(values);
    sql->batch = batch;
}

struct sql_rows *sql_query(struct sql *sql, const char *query, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    struct sql_rows *rows = start(sql, query, types, values);
    va_end(values);
    return rows;
}

bool sql_next(struct sql_rows *rows)
{
    int result = has_failed(rows->sql) ? SQLITE_DONE : sqlite3_step(rows->statement);

    if (result == SQLITE_ROW)
        return true;
    check(rows->sql, result);
    sql_done(rows);
    return false;
}

void sql_done(struct sql_rows *rows)
{
    sqlite3_reset(rows->statement);
}

void sql_run(struct sql *sql, const char *query, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    struct sql_rows *rows = start(sql, query, types, values);
    va_end(values);
    if (sql_next(rows))
        sql_done(rows);
}

int64_t sql_number(struct sql *sql, const char *query, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    struct sql_rows *rows = start(sql, query, types, values);
    va_end(values);

    int64_t number = sql_next(rows) ? sql_int(rows, 0) : 0;

    sql_done(rows);
    return number;
}

bool sql_blob(struct sql *sql, struct buffer *out, const char *query, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    struct sql_rows *rows = start(sql, query, types, values);
    va_end(values);

    bool found = sql_next(rows);

    buffer_set(out, found ? sql_bytes(rows, 0) : bytes_at(NULL, 0));
    sql_done(rows);
    return found;
}

int64_t sql_int(struct sql_rows *rows, int column)
{
    return sqlite3_column_int64(rows->statement, column);
}

struct bytes sql_bytes(struct sql_rows *rows, int column)
{
    const void *data = sqlite3_column_blob(rows->statement, column);

    if (!data && sqlite3_column_type(rows->statement, column) != SQLITE_NULL)
        return bytes_at("", 0);
    return bytes_at(data, (size_t)sqlite3_column_bytes(rows->statement, column));
}

void sql_copy(struct sql_rows *rows, int column, void *out, size_t size)
{
    struct bytes value = sql_bytes(rows, column);

    if (value.data && value.size == size) {
        memcpy(out, value.data, size);
        return;
    }
    memset(out, 0, size);
    failure_keep(&rows->sql->failure, fail(ST_CACHE, "%s holds a damaged row", rows->sql->path));
}
