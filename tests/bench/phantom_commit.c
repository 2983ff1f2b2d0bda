/* Committing the catalog and the snapshots of a phantom backup. */
#include "tests/bench/phantom.h"

#include "base/memory.h"
#include "src/snapshot/listing.h"
#include "src/snapshot/snapshot.h"
#include "store/disk/draft_parts.h"

#include <stdio.h>

struct build {
    struct draft *draft;
    struct packer *packer;
    uint32_t stripes;
};

/* As scattered as real ones. */
static struct digest made_up_id(uint64_t number)
{
    return crypto_sha256(bytes_at(&number, sizeof number));
}

static enum status list_stripe(struct draft *draft, uint32_t index)
{
    struct stripe stripe = phantom_stripe(index);
    struct buffer room = {0};
    struct entry entry = entry_for_stripe(&stripe, NULL, &room);
    enum status st = ST_OK;

    catalog_put(draft->entries, &entry);
    for (uint32_t i = 0; st == ST_OK && i < PHANTOM_CHUNKS; i++) {
        struct digest id = made_up_id((uint64_t)index * PHANTOM_CHUNKS + i);
        struct extent frame = {stripe.id, i * (1 + PHANTOM_CHUNK_BYTES), 1 + PHANTOM_CHUNK_BYTES};

        st = location_put(draft, &id,
                          &(struct location){frame, PHANTOM_CHUNK_BYTES, 0, PHANTOM_CHUNK_BYTES});
    }
    buffer_free(&room);
    return st;
}

/* Of every ten files, the later snapshot has emptied one, and lost a chunk in each stripe of three.
 */
static bool is_kept(uint64_t chunk)
{
    uint64_t file = chunk / PHANTOM_CHUNKS / PHANTOM_RUN;

    return file % 10 > 3 || (file % 10 > 0 && chunk % PHANTOM_CHUNKS > 0);
}

static enum status add_file(struct build *build, uint32_t first, bool later,
                            struct listing_writer *folder)
{
    uint64_t end = (uint64_t)MIN(first + PHANTOM_RUN, build->stripes) * PHANTOM_CHUNKS;
    struct buffer name = {0}, encoded = {0};
    struct braid braid = {0};
    enum status st = ST_OK;

    buffer_printf(&name, "%010u", first);

    struct node node = {.name = buffer_bytes(&name), .type = NODE_FILE};

    for (uint64_t chunk = (uint64_t)first * PHANTOM_CHUNKS; st == ST_OK && chunk < end; chunk++)
        if (!later || is_kept(chunk))
            st = braid_add(&braid, build->packer,
                           &(struct piece){PIECE_CHUNK, PHANTOM_CHUNK_BYTES, made_up_id(chunk)});
    if (st == ST_OK && (st = braid_finish(&braid, build->packer, &node.content)) == ST_OK) {
        node_write(&encoded, &node);
        st = listing_add(folder, build->packer, buffer_bytes(&encoded));
    }
    braid_free(&braid);
    buffer_free(&name);
    buffer_free(&encoded);
    return st;
}

static enum status commit_snapshot(struct build *build, bool later)
{
    struct snapshot snapshot = {.sequence = 1U + later,
                                .host = "phantom",
                                .paths = {(char *[]){"/"}, 1},
                                .tallies = &(struct tally){0}};
    struct listing_writer folder = {0};
    enum status st = ST_OK;

    for (uint32_t first = 0; st == ST_OK && first < build->stripes; first += PHANTOM_RUN)
        st = add_file(build, first, later, &folder);
    if (st == ST_OK)
        st = listing_finish(&folder, build->packer, &snapshot.tree);
    if (st == ST_OK)
        st = packer_flush(build->packer);
    if (st == ST_OK)
        st = snapshot_put(build->draft, &snapshot);
    listing_writer_free(&folder);
    return st == ST_OK ? draft_commit(build->draft) : st;
}

enum status phantom_commit(struct home *owner, uint32_t stripes)
{
    struct build build = {.stripes = stripes};
    struct pool *pool = pool_new();
    struct disk *disk;
    enum status st = disk_open(owner, NULL, &disk);

    if (st == ST_OK && (st = draft_open(disk, 0, &build.draft)) == ST_OK)
        build.packer = packer_new(disk, build.draft, pool);
    for (uint32_t index = 0; st == ST_OK && index < stripes; index++)
        st = list_stripe(build.draft, index);
    if (st == ST_OK)
        st = commit_snapshot(&build, false);
    if (st == ST_OK)
        st = commit_snapshot(&build, true);
    packer_free(build.packer);
    draft_close(build.draft);
    disk_close(disk);
    pool_free(pool);
    return st;
}
