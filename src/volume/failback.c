/* A pass fetches the blocks that are marked here, and those whose hash in the partners' map is not
 * the one on record here: what was written elsewhere since. Passes repeat until the other machine
 * has stopped, and a last one follows the claim. */
#include "src/volume/failback.h"

#include "base/memory.h"
#include "base/units.h"
#include "src/volume/aside.h"
#include "src/volume/pull.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>

enum {
    PAUSE_MS = 1000
};

static const char *const method_names[] = {"", "bitmap", "compare", "full"};

struct failback {
    struct disk *disk;
    const struct failback_options *options;
    struct failback_result *result;
    struct replica replica;
    struct aside aside;
    struct pull pull;
    bool forces;

    bool reads_all, fetches_all; /* In this pass. */
    struct block_hash *hashes;   /* On record for the leaf at hand. */
    uint8_t *content;
    struct bitset chosen;    /* To be fetched, and not called absent yet. */
    struct log_mark reached; /* By the last pass. */
    bool has_said_so;
};

const char *failback_method_name(enum failback_method method)
{
    return method_names[method];
}

enum status failback_method_parse(const char *text, enum failback_method *out)
{
    for (*out = FAILBACK_BITMAP; *out < COUNT_OF(method_names); ++*out)
        if (strcmp(text, method_names[*out]) == 0)
            return ST_OK;
    return fail(ST_USAGE, "'%s' is not bitmap, compare or full", text);
}

/* Saves the block aside if it has something that neither is, nor ever was, with the partners. */
static enum status examine(struct failback *work, uint32_t block, const struct block_hash *recorded,
                           const struct slot *slot, bool *differs)
{
    struct replica *replica = &work->replica;
    const struct geometry *geometry = &replica->volume.geometry;
    enum status st = image_read_blocks(&replica->image, geometry, range_of(block), work->content);

    if (st != ST_OK)
        return st;

    struct block_hash found = block_hash_of(bytes_at(work->content, geometry->block_bytes));
    bool is_as_recorded = block_hash_equal(&found, recorded);

    work->result->blocks_read++;
    *differs = !block_hash_equal(&found, &slot->hash);
    if (!*differs)
        return is_as_recorded ? ST_OK
                              : changes_set_hashes(replica->changes, range_of(block), &found);
    if (is_as_recorded && !bitset_has(changes_marked(replica->changes), block))
        return ST_OK;
    return aside_save(&work->aside, block, work->content);
}

static enum status choose(void *context, uint32_t block, const struct slot *slot, bool *out)
{
    struct failback *work = context;
    const struct changes *changes = work->replica.changes;
    struct block_hash recorded;
    enum status st = changes_next_hash(changes, block, work->hashes, &recorded);

    if (st != ST_OK || bitset_has(changes_absent(changes), block))
        *out = true;
    else if (work->reads_all || bitset_has(changes_marked(changes), block))
        st = examine(work, block, &recorded, slot, out);
    else
        *out = !block_hash_equal(&recorded, &slot->hash);
    *out |= work->fetches_all;
    if (*out)
        bitset_add(&work->chosen, block, block + 1);
    return st;
}

/* A block is called absent only once what it had is safe, and is overwritten only after that. */
static enum status prepare(void *context)
{
    struct failback *work = context;
    struct bitset *chosen = &work->chosen;
    enum status st = aside_sync(&work->aside);

    for (struct range run = {0}; st == ST_OK && bitset_next_run(chosen, &run);)
        st = changes_lose(work->replica.changes, run);
    bitset_clear(chosen);
    return st == ST_OK ? changes_sync(work->replica.changes) : st;
}

static enum status writing(void *context)
{
    return changes_stir(((struct failback *)context)->replica.changes);
}

static enum status landed(void *context, uint32_t block, const struct slot *slot)
{
    struct changes *changes = ((struct failback *)context)->replica.changes;
    enum status st = changes_set_hashes(changes, range_of(block), &slot->hash);

    return st == ST_OK ? changes_gain(changes, range_of(block)) : st;
}

/* Every marked block has been dealt with by the end, so the tidying may clear them all. */
static enum status run_pass(struct failback *work, struct map *map)
{
    struct replica *replica = &work->replica;
    struct log_mark mark = {map_volume(map)->log.version, map_log_end(map)};

    if (work->result->passes && version_equal(&mark.version, &work->reached.version) &&
        mark.end == work->reached.end)
        return ST_OK;
    bitset_clear(&work->chosen);

    enum status st = pull_run(&work->pull, map);

    if (st == ST_OK)
        st = replica_tidy(replica, &mark);
    if (st == ST_OK)
        st = changes_rest(replica->changes, &replica->image);
    if (st == ST_OK && station_binding(replica->station).is_suspect)
        st = station_note_suspect(replica->station, false);
    if (st != ST_OK)
        return st;
    work->reads_all = work->fetches_all = false;
    if (work->pull.missed.count)
        return fail(
            ST_LOST, "%s of volume %s is damaged beyond repair",
            units_size(geometry_bytes_of(&replica->volume.geometry, work->pull.missed.count)).text,
            replica->volume.name);
    work->reached = mark;
    work->result->passes++;
    return ST_OK;
}

static enum status refresh(struct failback *work, struct volume *volume)
{
    enum status st = disk_catch_up(work->disk, DISK_READ);

    return st == ST_OK ? volume_load(work->disk, station_id(work->replica.station), volume) : st;
}

/* The other machine's compaction may delete what a pass is reading. That is ST_STALE. */
static enum status follow(struct failback *work, struct volume *volume)
{
    struct failure doubt = {0}, outcome = {0};
    struct volume after = {0};
    struct map *map = NULL;
    enum status st = refresh(work, volume);

    if (st == ST_OK)
        st = map_open_newest(work->disk, volume, &doubt, &map);
    failure_keep(&outcome, st == ST_OK ? run_pass(work, map) : st);
    map_close(map);
    if ((outcome.status == ST_LOST || outcome.status == ST_NO_QUORUM) && volume->geometry.blocks &&
        refresh(work, &after) == ST_OK && !volume_is_same(&after, volume))
        outcome.status = ST_STALE;
    volume_free(&after);
    disk_unpin(work->disk);
    return failure_raise(&outcome);
}

static enum status await_other(struct failback *work, const struct volume *volume)
{
    if (!work->has_said_so)
        env_note(work->replica.env, NOTE_INFO,
                 "the image has caught up, and will keep up; now stop `kith volume serve %s` on %s "
                 "(if that is not running, start again with --force)",
                 volume->name, volume->machine);
    work->has_said_so = true;
    poll(NULL, 0, PAUSE_MS);
    return env_check_stop(work->replica.env);
}

static enum status follow_and_claim(struct failback *work, struct tenure_claim *claim)
{
    struct volume volume = {0};
    enum status st = ST_STALE;

    while (st == ST_STALE) {
        if ((st = follow(work, &volume)) != ST_OK)
            continue;
        st = volume.is_open && claim->needs_closed
                 ? ST_DENIED
                 : tenure_claim(work->disk, work->replica.station, claim);
        if (st == ST_DENIED && (st = await_other(work, &volume)) == ST_OK)
            st = ST_STALE;
    }
    volume_free(&volume);
    return st;
}

static enum status take_back(struct failback *work)
{
    struct replica *replica = &work->replica;
    struct tenure_claim claim = {
        .takes_over = true,
        .accepts_loss = work->options->accepts_loss,
        .stays_closed = true,
        .needs_closed = !work->forces,
    };
    struct map *map = NULL;
    enum status st = follow_and_claim(work, &claim);

    if (st == ST_OK)
        st = map_open_at(work->disk, &claim.volume, &claim.volume.checkpoint, &map);
    if (st == ST_OK)
        st = run_pass(work, map);
    if (st == ST_OK)
        st = replica_hold(replica, &claim.volume);
    map_close(map);
    volume_free(&claim.volume);
    return st;
}

static enum status choose_method(struct failback *work, enum replica_state state)
{
    const struct replica *replica = &work->replica;
    enum failback_method asked = work->options->method;
    bool is_trusted = state == REPLICA_AS_LEFT && !station_binding(replica->station).is_suspect;
    const char *why = replica_state_text(state);

    if (!is_trusted && asked == FAILBACK_BITMAP)
        return fail(ST_USAGE, "%s %s; give --method compare", replica->image.path, why);
    if (!is_trusted)
        env_note(replica->env, NOTE_WARNING, "%s %s; reading all of it", replica->image.path, why);
    work->result->method = asked != FAILBACK_BEST ? asked
                           : is_trusted           ? FAILBACK_BITMAP
                                                  : FAILBACK_COMPARE;
    work->reads_all = !is_trusted || asked == FAILBACK_COMPARE;
    work->fetches_all = asked == FAILBACK_FULL;
    return ST_OK;
}

/* From here on the image is nobody's, and its record says how far it can be trusted. */
static enum status give_up_image(struct failback *work, bool is_new, enum replica_state state)
{
    struct replica *replica = &work->replica;
    const struct geometry *geometry = &replica->volume.geometry;
    bool went_back =
        station_binding(replica->station).epoch > version_counter(&replica->volume.log.version);
    enum status st =
        replica->changes ? station_hold(replica->station, NULL) : station_unbind(replica->station);

    if (replica->changes && replica->volume.lossy_epoch) {
        struct log_mark placed = changes_placed(replica->changes);

        went_back |= version_counter(&placed.version) <= replica->volume.lossy_epoch;
    }
    if (st == ST_OK && state != REPLICA_AS_LEFT)
        st = station_note_suspect(replica->station, true);
    if (st == ST_OK && !replica->changes)
        st = changes_create(replica->env, replica->station, geometry, is_new, &replica->changes);
    /* The partners may not have even what we did send. */
    if (st == ST_OK && went_back)
        st = changes_mark(replica->changes, (struct range){0, geometry->blocks});
    if (st == ST_OK)
        st = changes_stir(replica->changes);
    return st == ST_OK ? station_bind(replica->station, replica->image.path, true) : st;
}

static enum status ready_image(struct failback *work)
{
    struct replica *replica = &work->replica;
    struct binding binding = station_binding(replica->station);
    const char *path = work->options->image ? work->options->image : binding.image;
    enum replica_state state = REPLICA_AS_LEFT;

    if (!*path)
        return fail(ST_USAGE,
                    "this machine has no record of an image of volume %s; give --image FILE",
                    replica->volume.name);

    enum status st =
        work->options->image ? replica_check_unshared(work->disk, &replica->volume, path) : ST_OK;

    if (st != ST_OK)
        return st;
    st = image_open(replica->env, path, &replica->image);

    bool is_new = st == ST_MISSING && work->options->image;

    if (is_new)
        st = image_create(replica->env, path, replica->volume.geometry.bytes, &replica->image);
    else if (st == ST_OK && (st = replica_check_size(replica)) == ST_OK)
        st = replica_judge(replica, &state, &work->result->blocks_read);
    if (st == ST_OK)
        st = choose_method(work, state);
    return st == ST_OK ? give_up_image(work, is_new, state) : st;
}

static enum status run(struct failback *work, const char *name)
{
    struct replica *replica = &work->replica;
    const struct failback_options *options = work->options;
    enum status st = replica_open(work->disk, name, replica);

    if (st == ST_OK)
        st = refresh(work, &replica->volume);
    if (st == ST_OK)
        st = volume_check_whole(&replica->volume);
    if (st != ST_OK)
        return st;

    const struct geometry *geometry = &replica->volume.geometry;
    bool is_ours = tenure_check(replica->station, &replica->volume) == ST_OK;

    work->forces = options->forces || is_ours;
    work->result->was_ours = is_ours && options->method <= FAILBACK_BITMAP && !options->image;
    if (work->result->was_ours)
        return disk_check_sure(work->disk);
    work->hashes = memory_zeroed(geometry->leaf_blocks, sizeof *work->hashes);
    work->content = memory_resize(NULL, geometry->block_bytes);
    work->chosen = bitset_new(geometry->blocks);
    st = ready_image(work);
    return st == ST_OK ? take_back(work) : st;
}

enum status failback(struct disk *disk, const char *name, const struct failback_options *options,
                     const struct observer *observer, struct failback_result *out)
{
    struct failback work = {.disk = disk, .options = options, .result = out};

    *out = (struct failback_result){0};
    work.aside.replica = &work.replica;
    work.pull = (struct pull){
        .image = &work.replica.image,
        .observer = observer,
        .context = &work,
        .choose = choose,
        .prepare = prepare,
        .writing = writing,
        .landed = landed,
    };

    enum status st = run(&work, name);

    out->blocks_fetched = work.pull.blocks_written;
    out->bytes_fetched = work.pull.bytes_fetched;
    out->blocks_saved = work.aside.saved.count;
    memory_replace(&out->saved_in, work.aside.file.path);
    aside_close(&work.aside);
    replica_close(&work.replica);
    bitset_free(&work.pull.missed);
    bitset_free(&work.chosen);
    free(work.hashes);
    free(work.content);
    return st;
}
