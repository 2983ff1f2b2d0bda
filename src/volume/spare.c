/* Going on when the image fails. A spare takes its place, with the blocks that the partners lack
 * copied over. All others are absent from it, and come back as in any rebuild. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

static enum status make_spare(const struct mirror *mirror, struct image *out)
{
    char *name =
        memory_printf("spare-%016" PRIx64 ".img", env_random_below(mirror->env, UINT64_MAX));
    char *path = mirror->options.spare ? memory_printf("%s/%s", mirror->options.spare, name)
                                       : station_file(mirror->replica.station, name);
    enum status st = image_create(mirror->env, path, mirror->geometry.bytes, out);

    free(path);
    free(name);
    return st;
}

/* Takes out of `unplaced` what cannot be read, and puts it in `unread`. */
static enum status salvage(const struct mirror *mirror, const struct image *spare,
                           struct bitset *unplaced, struct bitset *unread)
{
    const struct geometry *geometry = &mirror->geometry;
    uint8_t *content = memory_resize(NULL, geometry->block_bytes);
    enum status st = ST_OK;

    for (uint32_t block = bitset_next(unplaced, 0); st == ST_OK && block < geometry->blocks;
         block = bitset_next(unplaced, block + 1))
        if (image_read_blocks(&mirror->replica.image, geometry, range_of(block), content) != ST_OK)
            bitset_add(unread, block, block + 1);
        else if (!bytes_are_zero(bytes_at(content, geometry->block_bytes)))
            st = image_write_blocks(spare, geometry, range_of(block), content);
    bitset_remove_all(unplaced, unread);
    free(content);
    return st == ST_OK ? image_sync(spare) : st;
}

/* The bitmap goes first: the old image is none the worse for having blocks called absent. */
static enum status record_spare(struct mirror *mirror, const struct image *spare,
                                const struct bitset *kept, const struct bitset *unread)
{
    struct replica *replica = &mirror->replica;
    enum status st = unread->count ? replica_list_blocks(replica, SPOILED_LIST, unread) : ST_OK;

    if (st == ST_OK)
        st = station_bind(replica->station, replica->image.path, true);
    for (uint32_t first = 0, end; st == ST_OK && first < kept->size; first = end) {
        end = bitset_run_end(kept, first, kept->size);
        if (!bitset_has(kept, first))
            st = changes_lose(replica->changes, (struct range){first, end});
    }
    if (st == ST_OK)
        st = changes_stir(replica->changes);
    if (st == ST_OK)
        st = changes_sync(replica->changes);
    return st == ST_OK ? station_bind(replica->station, spare->path, true) : st;
}

static bool has_room_for_all(const struct image *spare)
{
    struct statvfs space;

    return fstatvfs(spare->fd, &space) == 0 &&
           space.f_bavail * space.f_frsize / 11 * 10 >= spare->bytes;
}

static void switch_over(struct mirror *mirror, const struct image *spare,
                        const struct bitset *unread)
{
    mirror->failed = mirror->replica.image;
    mirror->replica.image = *spare;
    mirror->generation++;
    mirror->rebuilds_all = has_room_for_all(spare);
    mirror->losses += unread->count;
    bitset_add_all(&mirror->spoiled, unread);
    bitset_remove_all(&mirror->backlog.fresh, unread);
    bitset_remove_all(&mirror->backlog.batch, unread);
    bitset_remove_all(&mirror->backlog.unsent, unread);
    pthread_cond_signal(&mirror->rebuilder.called);
    env_note(mirror->env, NOTE_WARNING, "volume %s is now served from the partners, and %s %s",
             mirror_name(mirror),
             mirror->rebuilds_all ? "rebuilt in" : "for lack of room only what is used goes to",
             spare->path);
    if (unread->count)
        env_note(mirror->env, NOTE_WARNING,
                 "%s that had not reached the partners went with the image; reading those blocks "
                 "fails until they are overwritten whole",
                 units_size(geometry_bytes_of(&mirror->geometry, unread->count)).text);
}

static enum status replace_image(struct mirror *mirror)
{
    struct bitset kept = bitset_new(mirror->geometry.blocks), unread = bitset_new(kept.size);
    struct image spare = {0};
    enum status st = make_spare(mirror, &spare);

    bitset_add_all(&kept, &mirror->backlog.fresh);
    bitset_add_all(&kept, &mirror->backlog.batch);
    if (st == ST_OK)
        st = salvage(mirror, &spare, &kept, &unread);
    if (st == ST_OK && (st = record_spare(mirror, &spare, &kept, &unread)) != ST_OK)
        failure_keep(&mirror->end, st); /* Nobody can say which of the two is on record. */
    else if (st != ST_OK && spare.path)
        unlink(spare.path);
    if (st == ST_OK)
        switch_over(mirror, &spare, &unread);
    else
        image_close(&spare);
    bitset_free(&kept);
    bitset_free(&unread);
    return st;
}

/* There is one spare in a run. If that fails too, so does the request. */
bool mirror_survive(struct mirror *mirror, unsigned generation, enum status outcome)
{
    struct failure original = {0};
    struct span span;

    if (outcome != ST_IO || generation != mirror->generation)
        return outcome == ST_IO;
    if (mirror->has_tried_spare || !mirror->replica.volume.is_whole)
        return false;
    failure_keep(&original, outcome);
    span_take(mirror, &span, mirror_all(mirror), true);
    if (!mirror->has_tried_spare) {
        mirror->has_tried_spare = true;
        env_note(mirror->env, NOTE_WARNING, "%s", original.text);
        if (replace_image(mirror) != ST_OK)
            env_note(mirror->env, NOTE_WARNING, "there is no spare for it: %s", status_text());
    }
    span_drop(mirror, &span);
    return failure_raise(&original) != ST_OK && generation != mirror->generation;
}

enum status mirror_read_present(struct mirror *mirror, struct range blocks, uint8_t *out)
{
    enum status st = ST_MISSING;

    pthread_mutex_lock(&mirror->lock);
    for (bool again = true; again;) {
        struct span span;

        span_take(mirror, &span, blocks, false);

        unsigned generation = mirror->generation;
        bool is_present = !mirror_count_absent(mirror, blocks);

        pthread_mutex_unlock(&mirror->lock);
        st = is_present ? image_read_blocks(&mirror->replica.image, &mirror->geometry, blocks, out)
                        : ST_MISSING;
        pthread_mutex_lock(&mirror->lock);
        span_drop(mirror, &span);
        again = mirror_survive(mirror, generation, st);
    }
    pthread_mutex_unlock(&mirror->lock);
    return st;
}
