/* An external merge sort of a folder's names. A record is a type byte, a name and a NUL. */
#include "src/snapshot/names.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RUN_BYTES (2 * MIB)
#define READ_BYTES (16 * KIB)

/* Sorted records: those in `records` from `at` on, and then those in the file up to `end`. */
struct run {
    struct buffer records;
    size_t at;
    uint64_t offset, end;
};

struct names {
    int spill_dir, spill;
    uint64_t spilled;
    struct buffer unsorted;
    size_t unsorted_count;
    struct run *runs;
    size_t count;
    struct buffer last; /* The name that was yielded last. */
};

static int by_name(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a + 1, *(const char *const *)b + 1);
}

static size_t record_size(const char *record)
{
    return strlen(record + 1) + 2;
}

static struct run *end_run(struct names *names)
{
    const char **records = memory_zeroed(names->unsorted_count, sizeof *records);
    const char *record = (const char *)names->unsorted.data;

    names->runs = memory_grow(names->runs, names->count, sizeof *names->runs);

    struct run *run = &names->runs[names->count++];

    for (size_t i = 0; i < names->unsorted_count; record += record_size(record))
        records[i++] = record;
    qsort(records, names->unsorted_count, sizeof *records, by_name);
    buffer_reserve(&run->records, names->unsorted.size);
    for (size_t i = 0; i < names->unsorted_count; i++)
        buffer_add(&run->records, records[i], record_size(records[i]));
    names->unsorted.size = names->unsorted_count = 0;
    free(records);
    return run;
}

/* Where there is no room for a temporary file, the run stays in memory. */
static void spill(struct names *names, struct run *run)
{
    if (names->spill < 0)
        names->spill = openat(names->spill_dir, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (pwrite(names->spill, run->records.data, run->records.size, (off_t)names->spilled) !=
        (ssize_t)run->records.size)
        return;
    run->offset = names->spilled;
    run->end = names->spilled += run->records.size;
    buffer_free(&run->records);
}

static enum status add_name(void *context, const char *name, unsigned char type)
{
    struct names *names = context;

    buffer_u8(&names->unsorted, type);
    buffer_add(&names->unsorted, name, strlen(name) + 1);
    names->unsorted_count++;
    if (names->unsorted.size >= RUN_BYTES)
        spill(names, end_run(names));
    return ST_OK;
}

enum status names_read(int dir, int spill_dir, struct names **out)
{
    struct names *names =
        memory_copy(&(struct names){.spill_dir = spill_dir, .spill = -1}, sizeof *names);
    enum status st = folder_list(dir, ".", add_name, names);

    end_run(names);
    buffer_free(&names->unsorted);
    *out = st == ST_OK ? names : NULL;
    if (st != ST_OK)
        names_free(names);
    return st;
}

void names_free(struct names *names)
{
    if (!names)
        return;
    for (size_t i = 0; i < names->count; i++)
        buffer_free(&names->runs[i].records);
    free(names->runs);
    buffer_free(&names->last);
    file_close(&names->spill);
    free(names);
}

/* Makes sure that the run's first record, if it has one, is whole in memory. */
static enum status refill(const struct names *names, struct run *run)
{
    size_t left = run->records.size - run->at,
           size = (size_t)MIN(run->end - run->offset, READ_BYTES);

    if (!size || left >= READ_BYTES / 2)
        return ST_OK;
    if (left)
        memmove(run->records.data, run->records.data + run->at, left);
    run->records.size = left;
    run->at = 0;
    if (file_read_at(names->spill, buffer_extend(&run->records, size), size, run->offset) !=
        (ssize_t)size)
        return fail_errno("cannot read a temporary file");
    run->offset += size;
    return ST_OK;
}

static const char *first_record(const struct run *run)
{
    return (const char *)run->records.data + run->at;
}

/* A folder that changes while it is listed may show a name twice; it is yielded once. */
enum status names_next(struct names *names, const char **name, unsigned char *type)
{
    struct run *least = NULL;

    *name = NULL;
    for (struct run *run = names->runs; run < names->runs + names->count; run++) {
        enum status st;

        while ((st = refill(names, run)) == ST_OK && run->at < run->records.size &&
               names->last.size &&
               strcmp(first_record(run) + 1, (const char *)names->last.data) == 0)
            run->at += record_size(first_record(run));
        if (st != ST_OK)
            return st;
        if (run->at < run->records.size &&
            (!least || strcmp(first_record(run) + 1, first_record(least) + 1) < 0))
            least = run;
    }
    if (least) {
        buffer_set(&names->last,
                   bytes_at(first_record(least) + 1, record_size(first_record(least)) - 1));
        *type = (unsigned char)*first_record(least);
        *name = (const char *)names->last.data;
    }
    return ST_OK;
}
