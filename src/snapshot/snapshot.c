/* Storing, loading, ordering and finding snapshots. */
#include "src/snapshot/snapshot.h"

#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    SNAPSHOT_FORMAT = 1
};

void snapshot_free(struct snapshot *snapshot)
{
    strings_free(&snapshot->tags);
    strings_free(&snapshot->paths);
    free(snapshot->tallies);
    *snapshot = (struct snapshot){0};
}

const char *snapshot_state_name(enum snapshot_state state)
{
    static const char *const names[] = {"complete", "partial", "suspect"};

    return names[state];
}

struct node snapshot_root(const struct snapshot *snapshot)
{
    return (struct node){
        .name = bytes_of_text("root"),
        .type = NODE_FOLDER,
        .flags = snapshot->root_listed ? 0 : NODE_UNLISTED,
        .mode = 0755,
        .modified.seconds = snapshot->time_ms / SECOND_MS,
        .content = snapshot->tree,
    };
}

bool snapshot_same_paths(const struct snapshot *a, const struct snapshot *b)
{
    if (a->paths.count != b->paths.count)
        return false;
    for (size_t i = 0; i < a->paths.count; i++)
        if (strcmp(a->paths.items[i], b->paths.items[i]) != 0)
            return false;
    return true;
}

static int by_path(const void *path, const void *item)
{
    return path_compare(path, *(char *const *)item);
}

const struct tally *snapshot_tally(const struct snapshot *snapshot, const char *path)
{
    const struct strings *paths = &snapshot->paths;
    char **found =
        paths->count ? bsearch(path, paths->items, paths->count, sizeof *found, by_path) : NULL;

    return found ? &snapshot->tallies[found - paths->items] : NULL;
}

enum status snapshot_check_tags(const struct strings *tags)
{
    if (tags->count > TAGS_MAX)
        return fail(ST_USAGE, "a snapshot has %d tags at most", TAGS_MAX);
    for (size_t i = 0; i < tags->count; i++)
        if (strlen(tags->items[i]) > TAG_BYTES_MAX)
            return fail(ST_USAGE, "a tag has %d bytes at most", TAG_BYTES_MAX);
    return ST_OK;
}

static void tally_write(struct buffer *out, const struct tally *tally)
{
    buffer_varint(out, tally->files);
    buffer_varint(out, tally->bytes);
}

static struct tally tally_read(struct cursor *in)
{
    struct tally tally = {.files = cursor_varint(in, UINT64_MAX)};

    tally.bytes = cursor_varint(in, UINT64_MAX);
    return tally;
}

void snapshot_encode(const struct snapshot *snapshot, struct buffer *out)
{
    buffer_u8(out, SNAPSHOT_FORMAT);
    buffer_varint(out, snapshot->sequence);
    buffer_varint(out, (uint64_t)MIN(MAX(snapshot->time_ms, 0), TIME_MS_MAX));
    buffer_varint(out, snapshot->state);
    buffer_u8(out, snapshot->depleted);
    buffer_string(out, snapshot->host);
    buffer_string(out, snapshot->job);
    buffer_varint(out, snapshot->tags.count);
    for (size_t i = 0; i < snapshot->tags.count; i++)
        buffer_string(out, snapshot->tags.items[i]);
    buffer_varint(out, snapshot->paths.count);
    for (size_t i = 0; i < snapshot->paths.count; i++) {
        buffer_string(out, snapshot->paths.items[i]);
        tally_write(out, &snapshot->tallies[i]);
    }
    tally_write(out, &snapshot->total);
    buffer_u8(out, snapshot->root_listed);
    piece_write(out, &snapshot->tree);
}

enum status snapshot_put(struct draft *draft, struct snapshot *snapshot)
{
    struct buffer record = {0};

    snapshot_encode(snapshot, &record);

    struct digest id = crypto_sha256(buffer_bytes(&record));
    struct entry entry = {
        .kind = KIND_SNAPSHOT, .key = bytes_at(&id, sizeof id), .value = buffer_bytes(&record)};
    enum status st = draft_put(draft, &entry);

    bytes_to_hex(entry.key, snapshot->id);
    buffer_free(&record);
    return st;
}

enum status snapshot_remove(struct draft *draft, const struct snapshot *snapshot)
{
    struct digest id;

    bytes_from_hex(snapshot->id, &id, sizeof id);
    return draft_remove(draft, KIND_SNAPSHOT, bytes_at(&id, sizeof id));
}

static void read_text(struct cursor *in, size_t max, struct strings *out)
{
    struct bytes text = cursor_sized(in, max);
    char *copy = memory_substring(text.data, text.size);

    strings_add(out, copy);
    free(copy);
}

enum status snapshot_decode(struct bytes record, struct snapshot *out)
{
    struct cursor in = cursor_over(record);

    cursor_version(&in, SNAPSHOT_FORMAT);
    out->sequence = cursor_varint(&in, INT64_MAX);
    out->time_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    out->state = (enum snapshot_state)cursor_varint(&in, SNAPSHOT_SUSPECT);
    out->depleted = cursor_varint(&in, 1);
    cursor_string(&in, out->host, sizeof out->host);
    cursor_string(&in, out->job, sizeof out->job);
    for (uint64_t count = cursor_varint(&in, TAGS_MAX); count; count--)
        read_text(&in, TAG_BYTES_MAX, &out->tags);

    uint64_t paths = cursor_varint(&in, MIN(SOURCES_BYTES_MAX, in.rest.size));

    out->tallies = memory_zeroed(paths, sizeof *out->tallies);
    for (size_t i = 0; i < paths && !in.fault; i++) {
        read_text(&in, SOURCES_BYTES_MAX, &out->paths);
        out->tallies[i] = tally_read(&in);
    }
    out->total = tally_read(&in);
    out->root_listed = cursor_varint(&in, 1);
    out->tree = piece_read(&in);
    return cursor_finish(&in);
}

static enum status load_one(void *context, const struct entry *entry)
{
    struct snapshots *snapshots = context;
    struct digest id = crypto_sha256(entry->value);

    if (!bytes_equal(entry->key, bytes_at(&id, sizeof id)))
        return fail(ST_CACHE, "the catalog's record of a snapshot is damaged");
    snapshots->items = memory_grow(snapshots->items, snapshots->count, sizeof *snapshots->items);

    struct snapshot *snapshot = &snapshots->items[snapshots->count++];
    enum status st = snapshot_decode(entry->value, snapshot);

    bytes_to_hex(entry->key, snapshot->id);
    return st == ST_OK ? st : fail_within(st, "snapshot %.8s cannot be read", snapshot->id);
}

static int oldest_first(const void *first, const void *second)
{
    const struct snapshot *a = first, *b = second;

    if (a->sequence != b->sequence)
        return a->sequence < b->sequence ? -1 : 1;
    if (a->time_ms != b->time_ms)
        return a->time_ms < b->time_ms ? -1 : 1;
    return strcmp(a->id, b->id);
}

void snapshots_sort(struct snapshots *snapshots)
{
    if (snapshots->count)
        qsort(snapshots->items, snapshots->count, sizeof *snapshots->items, oldest_first);
}

enum status snapshots_load(struct disk *disk, struct snapshots *out)
{
    snapshots_free(out);

    enum status st = disk_each(disk, KIND_SNAPSHOT, load_one, out);

    snapshots_sort(out);
    return st;
}

void snapshots_free(struct snapshots *snapshots)
{
    for (size_t i = 0; i < snapshots->count; i++)
        snapshot_free(&snapshots->items[i]);
    free(snapshots->items);
    *snapshots = (struct snapshots){0};
}

const struct snapshot *snapshots_last_of_job(const struct snapshots *snapshots, const char *job,
                                             const char *host)
{
    for (size_t i = snapshots->count; i-- > 0;)
        if (!strcmp(snapshots->items[i].job, job) && !strcmp(snapshots->items[i].host, host))
            return &snapshots->items[i];
    return NULL;
}

bool snapshots_is_current(const struct snapshots *snapshots, size_t index)
{
    const struct snapshot *snapshot = &snapshots->items[index];

    for (const struct snapshot *later = snapshot + 1; later < snapshots->items + snapshots->count;
         later++)
        if (!later->depleted && !strcmp(later->host, snapshot->host) &&
            snapshot_same_paths(later, snapshot))
            return false;
    return true;
}

void snapshot_filter_free(struct snapshot_filter *filter)
{
    strings_free(&filter->tags);
    strings_free(&filter->paths);
    strings_free(&filter->hosts);
}

bool snapshot_has_tags(const struct snapshot *snapshot, const struct strings *lists)
{
    bool matched = false;

    for (size_t i = 0; !matched && i < lists->count; i++) {
        struct strings wanted = {0};

        strings_split(&wanted, lists->items[i], ",");
        matched = wanted.count || !snapshot->tags.count; /* An empty item means "untagged". */
        for (size_t j = 0; j < wanted.count; j++)
            matched &= strings_contain(&snapshot->tags, wanted.items[j]);
        strings_free(&wanted);
    }
    return matched;
}

bool snapshot_matches(const struct snapshot *snapshot, const struct snapshot_filter *filter)
{
    for (size_t i = 0; i < filter->paths.count; i++)
        if (!strings_contain(&snapshot->paths, filter->paths.items[i]))
            return false;
    return (!filter->tags.count || snapshot_has_tags(snapshot, &filter->tags)) &&
           (!filter->hosts.count || strings_contain(&filter->hosts, snapshot->host)) &&
           (!filter->job || strcmp(filter->job, snapshot->job) == 0);
}

bool snapshot_same_series(const struct snapshot *ours, const struct snapshot *other)
{
    return snapshot_same_paths(ours, other) || (*ours->job && strcmp(ours->job, other->job) == 0);
}

bool snapshot_touches(const struct snapshot *snapshot, const char *path)
{
    for (size_t i = 0; i < snapshot->paths.count; i++)
        if (path_is_within(path, snapshot->paths.items[i]) ||
            path_is_within(snapshot->paths.items[i], path))
            return true;
    return false;
}

static bool covers(const struct snapshot *snapshot, const char *path)
{
    for (size_t i = 0; i < snapshot->paths.count; i++)
        if (path_is_within(path, snapshot->paths.items[i]))
            return true;
    return false;
}

const char *snapshot_lacks(const struct snapshot *snapshot, const struct snapshot *other)
{
    for (size_t i = 0; i < other->paths.count; i++)
        if (!snapshot_tally(snapshot, other->paths.items[i]) &&
            !covers(snapshot, other->paths.items[i]))
            return other->paths.items[i];
    return NULL;
}

static enum status find_latest(const struct snapshots *snapshots,
                               const struct snapshot_filter *filter, const char *path,
                               const struct snapshot **out)
{
    for (size_t i = snapshots->count; i > 0; i--) {
        *out = &snapshots->items[i - 1];
        if ((!filter || snapshot_matches(*out, filter)) && (!path || snapshot_touches(*out, path)))
            return ST_OK;
    }
    if (!snapshots->count)
        return fail(ST_MISSING, "there are no snapshots yet; make one with `kith backup PATH`");
    if (path)
        return fail(ST_MISSING,
                    "no snapshot has %s; `kith snapshots` shows the full paths that they have",
                    path);
    return fail(ST_MISSING, "no snapshot matches; `kith snapshots` lists them");
}

enum status snapshots_find(const struct snapshots *snapshots, const char *name,
                           const struct snapshot_filter *filter, const char *path,
                           const struct snapshot **out)
{
    size_t matches = 0;

    if (strcasecmp(name, "latest") == 0)
        return find_latest(snapshots, filter, path, out);
    for (size_t i = 0; *name && i < snapshots->count; i++)
        if (strncasecmp(snapshots->items[i].id, name, strlen(name)) == 0) {
            *out = &snapshots->items[i];
            matches++;
        }
    if (matches > 1)
        return fail(ST_USAGE, "%zu snapshots start with '%s'; give more of the id", matches, name);
    return matches
               ? ST_OK
               : fail(ST_MISSING, "there is no snapshot '%s'; `kith snapshots` lists them", name);
}

uint64_t snapshots_next_sequence(const struct snapshots *earlier, const struct env *env)
{
    uint64_t last = earlier->count ? earlier->items[earlier->count - 1].sequence : 0;

    return MAX(last + (last < INT64_MAX), (uint64_t)MAX(env_wall_ms(env), 0));
}
