/* Root files: "roots/ID.ARRIVED" while newest, and "roots/ID.ARRIVED.SUPERSEDED" afterwards. */
#include "store/shelf/root_rack.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/shelf/locker.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    ROOT_FILES_MAX = 20000
};

/* Latest arrival first. */
struct rack {
    struct root_file *files;
    size_t count;
};

static enum status add_file(void *context, const char *name, unsigned char type)
{
    struct rack *rack = context;
    struct root_file file;

    (void)type;
    if (stored_root_parse(name, &file)) {
        rack->files = memory_grow(rack->files, rack->count, sizeof *rack->files);
        rack->files[rack->count++] = file;
    }
    return ST_OK;
}

static int latest_first(const void *a, const void *b)
{
    int64_t first = ((const struct root_file *)a)->arrived_ms;
    int64_t second = ((const struct root_file *)b)->arrived_ms;

    return (first < second) - (first > second);
}

static enum status rack_load(int dir, struct rack *rack)
{
    enum status st = folder_list(dir, ROOTS_FOLDER, add_file, rack);

    if (rack->count)
        qsort(rack->files, rack->count, sizeof *rack->files, latest_first);
    return st == ST_MISSING ? ST_OK : st;
}

void root_rack_offer(struct survey *survey, const struct root_file *file, int64_t as_of_ms)
{
    int64_t then_ms = as_of_ms ? as_of_ms : INT64_MAX;
    bool newest = !file->superseded_ms || file->superseded_ms > then_ms;
    size_t alike = 0;

    for (size_t i = 0; i < survey->root_count; i++)
        alike += survey->roots[i].newest == newest;
    if (file->arrived_ms <= then_ms && alike < (newest ? ROOT_HEADS_MAX : ROOTS_SPARE))
        survey->roots[survey->root_count++] =
            (struct root_listing){file->id, file->arrived_ms, newest};
}

enum status root_rack_list(int dir, int64_t as_of_ms, struct survey *out)
{
    struct rack rack = {0};
    enum status st = rack_load(dir, &rack);

    out->root_count = 0;
    for (size_t i = 0; i < rack.count; i++)
        root_rack_offer(out, &rack.files[i], as_of_ms);
    free(rack.files);
    return st;
}

static enum status load_root(int dir, const struct root_file *file, struct shared **out)
{
    struct buffer content = {0};
    enum status st = file_load(dir, stored_root_path(file).text, ROOT_BYTES_MAX, &content);
    struct root_id found = root_id_of(buffer_bytes(&content));

    if (st == ST_MALFORMED || (st == ST_OK && !root_id_equal(&found, &file->id)))
        st = fail(ST_CORRUPT, "the root is damaged");
    if (st == ST_OK)
        *out = shared_copy(buffer_bytes(&content));
    buffer_free(&content);
    return st;
}

enum status root_rack_get(int dir, const struct root_id *id, struct shared **out)
{
    struct rack rack = {0};
    enum status st = rack_load(dir, &rack);

    *out = NULL;
    if (st == ST_OK) {
        st = fail(ST_MISSING, "it does not have the root");
        for (size_t i = 0; st != ST_OK && i < rack.count; i++)
            if (root_id_equal(&rack.files[i].id, id))
                st = load_root(dir, &rack.files[i], out);
    }
    free(rack.files);
    return st;
}

static uint64_t charge_of(int dir, const struct rack *rack)
{
    uint64_t charge = 0;
    struct stat info;

    for (size_t i = 0; i < rack->count; i++)
        if (fstatat(dir, stored_root_path(&rack->files[i]).text, &info, 0) == 0)
            charge += locker_charge((uint64_t)info.st_size);
    return charge;
}

uint64_t root_rack_charge(int dir)
{
    struct rack rack = {0};
    uint64_t charge = rack_load(dir, &rack) == ST_OK ? charge_of(dir, &rack) : 0;

    free(rack.files);
    return charge;
}

static enum status check_room(int dir, const struct rack *rack, const struct root_set *supersedes,
                              size_t root_size, uint64_t room_bytes)
{
    uint64_t charge = charge_of(dir, rack) + locker_charge(root_size);
    size_t heads = 1;

    for (size_t i = 0; i < rack->count; i++)
        heads += !rack->files[i].superseded_ms && !root_set_has(supersedes, &rack->files[i].id);
    if (heads > ROOT_HEADS_MAX)
        return fail(ST_FULL, "it has %d unmerged roots of ours already", ROOT_HEADS_MAX);
    if (charge > room_bytes || rack->count >= ROOT_FILES_MAX)
        return fail(ST_FULL, "it has no room for another root until the hold on old ones ends");
    return ST_OK;
}

static enum status supersede(const struct env *env, int dir, const struct rack *rack,
                             const struct root_set *ids, const struct root_id *by, int64_t now_ms)
{
    for (size_t i = 0; i < rack->count; i++) {
        struct root_file file = rack->files[i];
        struct stored_path before = stored_root_path(&file);

        if (file.superseded_ms || !root_set_has(ids, &file.id) || root_id_equal(&file.id, by))
            continue;
        file.superseded_ms = now_ms;
        /* In a shared folder, another machine with this key may just have done the same. */
        if (env->renameat(env->context, dir, before.text, dir, stored_root_path(&file).text) != 0 &&
            errno != ENOENT)
            return fail_errno("cannot rename a root");
    }
    return folder_sync(env, dir, ROOTS_FOLDER);
}

/* Arrivals keep their order within a millisecond, but do not follow a clock that was far ahead. */
int64_t root_rack_arrival_ms(int64_t now_ms, int64_t last_ms)
{
    return last_ms >= now_ms && last_ms - now_ms < MINUTE_MS ? last_ms + 1 : now_ms;
}

enum status root_rack_put(const struct env *env, int dir, struct bytes root,
                          const struct root_set *supersedes, uint64_t room_bytes)
{
    struct rack rack = {0};
    enum status st = rack_load(dir, &rack);
    int64_t now_ms =
        root_rack_arrival_ms(MAX(env_wall_ms(env), 1), rack.count ? rack.files[0].arrived_ms : 0);
    struct root_file file = {.id = root_id_of(root), .arrived_ms = now_ms};
    bool repeated = false;
    int roots = -1;

    for (size_t i = 0; i < rack.count; i++)
        if (!rack.files[i].superseded_ms && root_id_equal(&rack.files[i].id, &file.id)) {
            file = rack.files[i]; /* It keeps its time, and mends a damaged file. */
            repeated = true;
        }
    if (st == ST_OK && !repeated)
        st = check_room(dir, &rack, supersedes, root.size, room_bytes);
    if (st == ST_OK)
        st = folder_make(env, dir, ROOTS_FOLDER, 0700, &roots);
    if (st == ST_OK)
        st = file_replace(env, roots, stored_root_path(&file).text + sizeof ROOTS_FOLDER, root,
                          FILE_DURABLE);
    if (st == ST_OK)
        st = supersede(env, dir, &rack, supersedes, &file.id, now_ms);
    file_close(&roots);
    free(rack.files);
    return locker_classify(st);
}

enum status root_rack_check_known(int dir, const struct root_set *known)
{
    struct rack rack = {0};
    enum status st = rack_load(dir, &rack);

    for (size_t i = 0; st == ST_OK && i < rack.count; i++)
        if (!rack.files[i].superseded_ms && !root_set_has(known, &rack.files[i].id))
            st = fail(ST_STALE, "it has a root that the deletion does not take into account");
    free(rack.files);
    return st;
}

enum status root_rack_expire(const struct env *env, int dir, int64_t until_ms)
{
    struct rack rack = {0};
    enum status st = rack_load(dir, &rack);
    size_t superseded = 0;

    for (size_t i = 0; st == ST_OK && i < rack.count; i++) {
        const struct root_file *file = &rack.files[i];

        if (file->superseded_ms && ++superseded > ROOTS_SPARE && file->superseded_ms <= until_ms)
            st = file_remove(env, dir, stored_root_path(file).text);
    }
    free(rack.files);
    return st;
}
