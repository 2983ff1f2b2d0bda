/* The catalog's entries for snapshots of volumes. A key is the volume's id and the snapshot's. */
#include "src/volume/history.h"

#include "base/memory.h"
#include "base/units.h"

#include <stdlib.h>

enum {
    SNAPSHOT_FORMAT = 1
};

struct key {
    struct tenant volume;
    struct digest snapshot;
};

static struct bytes key_bytes(const struct key *key)
{
    return bytes_at(key, TENANT_BYTES + DIGEST_BYTES);
}

static struct key key_of(const struct volume *volume, const struct snapshot *snapshot)
{
    struct key key = {.volume = volume->log.tenant};

    bytes_from_hex(snapshot->id, &key.snapshot, DIGEST_BYTES);
    return key;
}

/* The time is that of the snapshot. Its instant has that of the last write before it. */
enum status history_add(struct revision *revision, const struct strings *tags,
                        struct snapshot_name *out)
{
    const struct volume *volume = &revision->volume;
    struct snapshots earlier = {0};
    struct buffer value = {0};
    enum status st = history_list(revision->disk, volume, &earlier);

    buffer_u8(&value, SNAPSHOT_FORMAT);
    buffer_varint(&value, snapshots_next_sequence(&earlier, disk_env(revision->disk)));
    buffer_varint(&value, (uint64_t)MAX(env_wall_ms(disk_env(revision->disk)), 0));
    buffer_string(&value, volume->machine);
    buffer_varint(&value, tags->count);
    for (size_t i = 0; i < tags->count; i++)
        buffer_string(&value, tags->items[i]);
    instant_write(&value, &volume->geometry, &volume->checkpoint);

    struct key key = {revision->id, crypto_sha256(buffer_bytes(&value))};

    bytes_to_hex(bytes_at(&key.snapshot, DIGEST_BYTES), out->id);
    if (st == ST_OK)
        st = draft_put(revision->draft, &(struct entry){.kind = KIND_VOLUME_SNAPSHOT,
                                                        .key = key_bytes(&key),
                                                        .value = buffer_bytes(&value)});
    snapshots_free(&earlier);
    buffer_free(&value);
    return st;
}

enum status history_decode(const struct entry *entry, const struct geometry *geometry,
                           struct snapshot *snapshot, struct instant *instant)
{
    struct cursor key = cursor_over(entry->key), in = cursor_over(entry->value);
    char tag[TAG_BYTES_MAX + 1];

    cursor_take(&key, TENANT_BYTES);
    bytes_to_hex(cursor_take(&key, DIGEST_BYTES), snapshot->id);
    cursor_version(&in, SNAPSHOT_FORMAT);
    snapshot->sequence = cursor_varint(&in, INT64_MAX);
    snapshot->time_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    cursor_string(&in, snapshot->host, sizeof snapshot->host);
    for (uint64_t left = cursor_varint(&in, TAGS_MAX); left > 0; left--) {
        cursor_string(&in, tag, sizeof tag);
        strings_add(&snapshot->tags, tag);
    }
    snapshot->total.bytes = geometry->bytes;
    *instant = instant_read(&in, geometry);
    if (cursor_finish(&key) != ST_OK || cursor_finish(&in) != ST_OK)
        return fail_within(ST_MALFORMED, "the record of a volume's snapshot cannot be read");
    return ST_OK;
}

struct listing {
    const struct volume *volume;
    struct snapshots *out;
};

static enum status list_if_ours(void *context, const struct entry *entry)
{
    const struct listing *listing = context;
    struct snapshots *out = listing->out;
    struct instant instant;

    if (!volume_owns_key(&listing->volume->log.tenant, entry->key))
        return ST_OK;
    out->items = memory_grow(out->items, out->count, sizeof *out->items);

    enum status st =
        history_decode(entry, &listing->volume->geometry, &out->items[out->count++], &instant);

    free(instant.leaves);
    return st;
}

enum status history_list(struct disk *disk, const struct volume *volume, struct snapshots *out)
{
    enum status st =
        disk_each(disk, KIND_VOLUME_SNAPSHOT, list_if_ours, &(struct listing){volume, out});

    snapshots_sort(out);
    return st;
}

enum status history_instant(struct disk *disk, const struct volume *volume,
                            const struct snapshot *snapshot, struct instant *out)
{
    struct key key = key_of(volume, snapshot);
    struct snapshot again = {0};
    struct entry entry;
    enum status st = disk_get(disk, KIND_VOLUME_SNAPSHOT, key_bytes(&key), &entry);

    if (st == ST_MISSING)
        return fail(ST_CACHE, "the cached catalog lists a snapshot that it does not have");
    if (st == ST_OK)
        st = history_decode(&entry, &volume->geometry, &again, out);
    snapshot_free(&again);
    return st;
}

static enum status find(const struct volume *volume, const struct snapshots *snapshots,
                        const char *name, const struct snapshot **out)
{
    enum status st = snapshots_find(snapshots, name, NULL, NULL, out);

    if (st != ST_MISSING)
        return st;
    return fail(st, "volume %s has no snapshot '%s'; `kith volume snapshots %s` lists them",
                volume->name, name, volume->name);
}

enum status history_find(struct disk *disk, const struct volume *volume, const char *name,
                         struct instant *out)
{
    struct snapshots snapshots = {0};
    const struct snapshot *found;
    enum status st = history_list(disk, volume, &snapshots);

    if (st == ST_OK)
        st = find(volume, &snapshots, name, &found);
    if (st == ST_OK)
        st = history_instant(disk, volume, found, out);
    snapshots_free(&snapshots);
    return st;
}

static enum status remove_snapshot(struct revision *revision, const struct snapshot *snapshot)
{
    struct key key = key_of(&revision->volume, snapshot);

    return draft_remove(revision->draft, KIND_VOLUME_SNAPSHOT, key_bytes(&key));
}

/* The verdicts name ids, so they hold whatever has been added since. */
static enum status remove_decided(struct revision *revision, void *context)
{
    const struct forget_result *result = context;
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < result->snapshots.count; i++)
        if (result->verdicts[i].considered && !result->verdicts[i].kept)
            st = remove_snapshot(revision, &result->snapshots.items[i]);
    return st == ST_OK ? draft_commit(revision->draft) : st;
}

enum status history_forget(struct disk *disk, const struct volume *volume,
                           const struct forget_options *options, struct forget_result *out)
{
    const struct snapshot *named;
    enum status st = history_list(disk, volume, &out->snapshots);

    for (size_t i = 0; st == ST_OK && i < options->names.count; i++)
        if ((st = find(volume, &out->snapshots, options->names.items[i], &named)) != ST_OK)
            status_prefix("nothing was removed");
    if (st == ST_OK)
        st = forget_decide(options, env_wall_ms(disk_env(disk)), out);
    if (st != ST_OK || options->dry_run || !out->removed)
        return st;
    return revision_run(disk, &volume->log.tenant, remove_decided, out);
}

enum status history_erase(struct revision *revision)
{
    struct snapshots snapshots = {0};
    enum status st = history_list(revision->disk, &revision->volume, &snapshots);

    for (size_t i = 0; st == ST_OK && i < snapshots.count; i++)
        st = remove_snapshot(revision, &snapshots.items[i]);
    snapshots_free(&snapshots);
    return st;
}
