/* A tenant's draft, guarded by a fingerprint of the volume's keys. */
#include "src/volume/revision.h"

#include "base/file.h"

enum {
    ATTEMPTS = 5
};

struct fingerprinting {
    const struct tenant *id;
    uint64_t sum;
};

static enum status add_key(void *context, const struct entry *entry)
{
    struct fingerprinting *so_far = context;

    if (volume_owns_key(so_far->id, entry->key))
        so_far->sum = checksum_of(entry->key, so_far->sum);
    return ST_OK;
}

/* No entry of a volume's is ever changed, so the keys say all. */
static enum status take_fingerprint(const struct revision *revision, uint64_t *out)
{
    struct fingerprinting so_far = {&revision->id, 0};
    enum status st = disk_each(revision->disk, KIND_VOLUME, add_key, &so_far);

    if (st == ST_OK)
        st = disk_each(revision->disk, KIND_VOLUME_SNAPSHOT, add_key, &so_far);
    *out = so_far.sum;
    return st;
}

static enum status check_unchanged(void *context)
{
    const struct revision *revision = context;
    uint64_t now;
    enum status st = take_fingerprint(revision, &now);

    if (st == ST_OK && now != revision->fingerprint)
        return fail(ST_STALE, "another run changed volume %s during this one",
                    revision->volume.name);
    return st;
}

static enum status run_once(struct disk *disk, const struct tenant *id, revision_step *step,
                            void *context)
{
    struct revision revision = {.disk = disk, .id = *id};
    struct failure outcome = {0};
    enum status st = tenancy_open(disk, id, check_unchanged, &revision, &revision.draft);

    if (st == ST_OK)
        st = draft_check_sure(revision.draft);
    if (st == ST_OK)
        st = volume_load(disk, id, &revision.volume);
    if (st == ST_OK)
        st = take_fingerprint(&revision, &revision.fingerprint);
    failure_keep(&outcome, st == ST_OK ? step(&revision, context) : st);
    map_close(revision.map);
    draft_close(revision.draft);
    volume_free(&revision.volume);
    disk_unpin(disk);
    return failure_raise(&outcome);
}

enum status revision_run(struct disk *disk, const struct tenant *id, revision_step *step,
                         void *context)
{
    enum status st = ST_STALE;

    for (unsigned attempt = 0; st == ST_STALE && attempt < ATTEMPTS; attempt++)
        st = run_once(disk, id, step, context);
    return st;
}

enum status revision_run_at(struct disk *disk, const struct station *station, revision_step *step,
                            void *context)
{
    int lock = -1;
    enum status st = station_lock_revisions(station, disk_env(disk), &lock);

    if (st == ST_OK)
        st = revision_run(disk, station_id(station), step, context);
    file_close(&lock);
    return st;
}

enum status revision_store_map(struct revision *revision)
{
    struct volume *volume = &revision->volume;

    if (!revision->map)
        return ST_OK;

    enum status st = map_store(revision->map, revision->draft, &volume->checkpoint);

    volume->log_first = map_log_end(revision->map);
    map_close(revision->map);
    revision->map = NULL;
    return st;
}

enum status revision_commit(struct revision *revision)
{
    enum status st = revision_store_map(revision);

    revision->volume.serial++;
    if (st == ST_OK)
        st = volume_replace(revision->disk, revision->draft, &revision->id, &revision->volume);
    return st == ST_OK ? draft_commit(revision->draft) : st;
}

struct creation {
    struct disk *disk;
    const char *name;
};

static enum status check_name_is_free(void *context)
{
    const struct creation *creation = context;
    struct volume namesake = {0};
    enum status st = volume_find(creation->disk, creation->name, &namesake);

    volume_free(&namesake);
    if (st == ST_OK)
        return fail(ST_USAGE, "there is a volume called %s already", creation->name);
    return st == ST_MISSING ? ST_OK : st;
}

enum status revision_create(struct disk *disk, const struct volume *volume)
{
    struct creation creation = {disk, volume->name};
    struct draft *draft;
    enum status st = tenancy_open(disk, &volume->log.tenant, check_name_is_free, &creation, &draft);

    if (st == ST_OK)
        st = volume_replace(disk, draft, &volume->log.tenant, volume);
    if (st == ST_OK)
        st = draft_commit(draft);
    draft_close(draft);
    return st;
}
