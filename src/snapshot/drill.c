/* Random descents into a snapshot, through a home that starts with nothing. */
#include "src/snapshot/drill.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/content.h"
#include "src/snapshot/listing.h"
#include "store/disk/kit.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>

#define DRILL_HOME "drill"
#define SAMPLE_BYTES (1 * MIB)

enum {
    DESCENTS = 16
};

/* Small snapshots have fewer places to look at than there are descents. */
static bool is_new(struct strings *taken, const struct piece *file, uint64_t offset)
{
    char id[2 * DIGEST_BYTES + 1];
    char *place = memory_printf("%s %" PRIu64, bytes_to_hex(digest_bytes(&file->id), id), offset);
    bool found = strings_contain(taken, place);

    strings_add(taken, place);
    free(place);
    return !found;
}

static enum status sample_file(struct library *library, const struct piece *file,
                               struct strings *taken, struct tally *sampled)
{
    uint64_t places = (file->size + SAMPLE_BYTES - 1) / SAMPLE_BYTES;
    uint64_t offset =
        env_random_below(disk_env(library_disk(library)), MAX(places, 1)) * SAMPLE_BYTES;

    if (!is_new(taken, file, offset))
        return ST_OK;

    struct content content = content_of(library, file);
    enum status st = ST_OK;
    struct bytes some;

    for (uint64_t end = MIN(offset + SAMPLE_BYTES, file->size); st == ST_OK && offset < end;
         offset += some.size) {
        st = content_read(&content, offset, &some);
        sampled->bytes += MIN(some.size, end - offset);
    }
    sampled->files++;
    content_free(&content);
    return st;
}

/* Replaces the folder with a random entry that has content, from a random chunk of its listing. */
static enum status choose_entry(struct library *library, struct node *node)
{
    const struct env *env = disk_env(library_disk(library));
    struct pieces pieces = pieces_of(library, &node->content);
    struct piece chunk;

    pieces.from = env_random_below(env, node->content.size);

    enum status st = pieces_next(&pieces, &chunk);
    struct listing listing = listing_of(library, &chunk);

    *node = (struct node){0};
    for (uint64_t seen = 0;
         st == ST_OK && (st = listing_next(&listing)) == ST_OK && listing.has_node;)
        if (listing.node.content.size && env_random_below(env, ++seen) == 0)
            *node = (struct node){.type = listing.node.type, .content = listing.node.content};
    listing_free(&listing);
    pieces_free(&pieces);
    return st;
}

static enum status sample(struct disk *disk, const char *snapshot_id, struct tally *sampled)
{
    struct library *library = library_new(disk);
    struct snapshots snapshots = {0};
    struct strings taken = {0};
    const struct snapshot *snapshot = NULL;
    enum status st = snapshots_load(disk, &snapshots);

    library_bypass_cache(library);
    if (st == ST_OK)
        st = snapshots_find(&snapshots, snapshot_id, NULL, NULL, &snapshot);
    for (unsigned descent = 0; st == ST_OK && descent < DESCENTS; descent++) {
        struct node node = snapshot_root(snapshot);

        while (st == ST_OK && node.type == NODE_FOLDER && node.content.size)
            st = choose_entry(library, &node);
        if (st == ST_OK && node.type == NODE_FILE)
            st = sample_file(library, &node.content, &taken, sampled);
    }
    strings_free(&taken);
    snapshots_free(&snapshots);
    library_free(library);
    return st;
}

static enum status take_roster(void *kit, struct roster *roster)
{
    roster_merge(roster, &((struct kit *)kit)->roster);
    return ST_OK;
}

/* A kit has no bucket's credentials. Whoever recovers from it brings those. */
static void add_credentials(struct kit *kit, const struct roster *ours)
{
    for (size_t i = 0; i < kit->roster.count; i++) {
        struct member *lead = &kit->roster.members[i];

        lead->credentials = roster_find(ours, &lead->card.key)->credentials;
    }
}

/* The scratch home is never completed, so the key is not written a second time. */
static enum status sample_from_kit(const struct home *ours, const char *snapshot_id,
                                   struct tally *sampled)
{
    char *path = home_file(ours, HOME_CACHE "/" DRILL_HOME);
    struct buffer settings = {0};
    struct kit kit = {0};
    struct home *home = NULL;
    struct disk *disk = NULL;

    kit_of_home(ours, &kit);
    add_credentials(&kit, &ours->roster);

    enum status st = home_prepare(ours->env, path, &kit.master, &home);

    if (st == ST_OK)
        st = home_edit_roster(home, take_roster, &kit);
    if (st == ST_OK) {
        home->uplink = ours->uplink; /* The proxy and the bandwidth limit hold for a drill too. */
        st = disk_open(home, NULL, &disk);
    }
    if (st == ST_OK)
        st = disk_discover(disk, &settings);
    if (st == ST_OK)
        st = sample(disk, snapshot_id, sampled);
    disk_close(disk);
    home_close(home);
    kit_free(&kit);
    buffer_free(&settings);
    free(path);
    return st;
}

enum status drill(struct disk *disk, const char *snapshot_id, bool from_kit, struct tally *sampled)
{
    const struct home *home = disk_home(disk);
    struct failure outcome = {0};
    int lock = -1, cache = -1;

    *sampled = (struct tally){0};
    failure_keep(&outcome, disk_pin(disk));
    if (outcome.status == ST_OK && !from_kit)
        return sample(disk, snapshot_id, sampled);
    failure_keep(&outcome, folder_open(home->dir, HOME_CACHE, &cache));
    if (outcome.status == ST_OK)
        failure_keep(&outcome, file_lock(home->env, cache, DRILL_HOME ".lock", LOCK_EX, &lock));
    if (outcome.status == ST_OK) /* What a killed drill left would spare this one its fetching. */
        failure_keep(&outcome, file_remove_tree(cache, DRILL_HOME));
    if (outcome.status == ST_OK) {
        failure_keep(&outcome, sample_from_kit(home, snapshot_id, sampled));
        failure_keep(&outcome, file_remove_tree(cache, DRILL_HOME));
    }
    file_close(&lock);
    file_close(&cache);
    return failure_raise(&outcome);
}
