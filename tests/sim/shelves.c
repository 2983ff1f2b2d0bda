/* How well a disk is placed, by the files of the good partners. */
#include "tests/sim/sim.h"

#include "base/file.h"
#include "store/disk/holders.h"
#include "store/disk/parts.h"
#include "store/disk/roots_parts.h"
#include "store/shelf/locker.h"
#include "store/shelf/root_rack.h"

struct weighing {
    struct sim *sim;
    struct disk *disk;
    int dirs[HOSTS_MAX]; /* -1 for a partner that does not count. */
    struct placing placing;
};

static uint32_t sound_positions(const struct weighing *weighing, int dir,
                                const struct stripe *stripe)
{
    struct stripe_keys keys = stripe_keys(&weighing->disk->home->master, stripe);
    struct locker *locker = locker_new(&weighing->sim->world->env, dir);
    struct copy *copies = NULL;
    uint32_t positions = 0;
    size_t count = 0;

    assert_ok(locker_list(locker, stored_bin_of(&(struct block_address){.stripe = stripe->id}),
                          &copies, &count));
    for (size_t i = 0; i < count; i++) {
        unsigned position = copies[i].address.position;
        struct shared *block = NULL;

        if (!copies[i].deleted_ms && stripe_id_equal(&copies[i].address.stripe, &stripe->id) &&
            locker_load(locker, &copies[i], &block) == ST_OK &&
            block_is_sound(stripe, &keys, position, shared_bytes(block)))
            positions |= 1U << position;
        shared_release(block);
    }
    free(copies);
    locker_free(locker);
    return positions;
}

/* Finds the holder a position of its own, moving others if need be. */
// NOLINTNEXTLINE(misc-no-recursion)
static bool match(const uint32_t *holder, const uint32_t *owners[POSITIONS_MAX], uint32_t *tried)
{
    for (uint32_t left; (left = *holder & ~*tried);) {
        int position = __builtin_ctz(left);

        *tried |= 1U << position;
        if (!owners[position] || match(owners[position], owners, tried)) {
            owners[position] = holder;
            return true;
        }
    }
    return false;
}

/* What only the shelves know to be whole does not count: the owner has promised nothing for it. */
static enum status weigh_stripe(void *context, const struct stripe *stripe)
{
    struct weighing *weighing = context;
    struct sim *sim = weighing->sim;
    const uint32_t *owners[POSITIONS_MAX] = {0};
    uint32_t held[HOSTS_MAX];
    int margin = -stripe->shape.data;

    for (size_t i = 0; i < sim->world->host_count; i++) {
        held[i] = weighing->dirs[i] < 0 ? 0 : sound_positions(weighing, weighing->dirs[i], stripe);
        margin += match(&held[i], owners, &(uint32_t){0});
    }
    if (margin < sim->shape.parity - sim_count_bad(sim, NULL) ||
        holders_margin(weighing->disk->circle, stripe, HOLDERS_ONLINE) < sim->shape.parity) {
        sim_say(sim, "    stripe %u-%02x/%u has a margin of %d",
                version_counter(&stripe->id.version), stripe->id.version.bytes[VERSION_BYTES - 1],
                stripe->id.number, margin);
        weighing->placing.incomplete++;
    }
    return ST_OK;
}

static bool has_root(int dir, const struct known_root *root)
{
    struct shared *sealed = NULL;
    bool found = root && root_rack_get(dir, &root->id, &sealed) == ST_OK;

    shared_release(sealed);
    return found;
}

struct placing shelves_weigh(struct sim *sim, struct disk *disk)
{
    struct weighing weighing = {sim, .disk = disk};

    for (size_t i = 0; i < sim->world->host_count; i++) {
        weighing.dirs[i] = -1;
        if (sim->peers[i].bad || sim->peers[i].standing != STANDING_ACTIVE)
            continue;
        assert_ok(folder_open(AT_FDCWD, sim->peers[i].host->folder, &weighing.dirs[i]));
        weighing.placing.rootless += !has_root(weighing.dirs[i], disk->roots->current);
    }
    weighing.placing.incomplete += disk_each_stripe(disk, weigh_stripe, &weighing) != ST_OK;
    weighing.placing.incomplete += catalog_state(disk->catalog)->unsaved;
    for (size_t i = 0; i < sim->world->host_count; i++)
        file_close(&weighing.dirs[i]);
    return weighing.placing;
}
