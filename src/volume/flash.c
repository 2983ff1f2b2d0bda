/* The file has no index: a zone is in the cache if it has data there. */
#include "src/volume/flash.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/volume/image.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

struct flash {
    const struct env *env;
    struct geometry geometry;
    char *dir;
    struct image file;
    uint32_t capacity; /* In zones, like the count. */
    atomic_uint count;
    atomic_bool *resident;
    atomic_bool has_failed;
};

static void find_resident(struct flash *flash)
{
    const struct geometry *geometry = &flash->geometry;

    flash->count = 0;
    for (uint32_t zone = 0; zone < geometry->zones; zone++) {
        flash->resident[zone] =
            !image_has_hole(&flash->file, geometry, geometry_zone(geometry, zone));
        flash->count += flash->resident[zone];
    }
}

static enum status open_file(const struct flash *flash, const char *path, struct image *out)
{
    int dir = -1;
    enum status st = folder_make(flash->env, AT_FDCWD, flash->dir, 0700, &dir);

    file_close(&dir);
    if (st == ST_OK && (st = image_open(flash->env, path, out)) == ST_MISSING)
        st = image_create(flash->env, path, flash->geometry.bytes, out);
    return st == ST_OK ? image_fit(out, flash->geometry.bytes) : st;
}

struct flash *flash_open(const struct env *env, const char *dir, uint64_t most_bytes,
                         const struct volume *volume)
{
    struct flash *flash = memory_zeroed(1, sizeof *flash);
    uint64_t zone_bytes = geometry_offset(&volume->geometry, volume->geometry.zone_blocks);
    char *path = memory_printf("%s/kith-%s.cache", dir, volume_digits(volume).text);
    struct statvfs space;

    flash->env = env;
    flash->geometry = volume->geometry;
    flash->dir = memory_string(dir);
    flash->resident = memory_zeroed(volume->geometry.zones, sizeof *flash->resident);

    enum status st = open_file(flash, path, &flash->file);

    free(path);
    if (st != ST_OK) {
        env_note(env, NOTE_WARNING, "volume %s is served without its cache: %s", volume->name,
                 status_text());
        flash_close(flash);
        return NULL;
    }
    find_resident(flash);
    if (!most_bytes && fstatvfs(flash->file.fd, &space) == 0)
        most_bytes = (space.f_bavail * space.f_frsize + flash->count * zone_bytes) / 2;
    flash->capacity = most_bytes >= volume->geometry.bytes ? volume->geometry.zones
                                                           : (uint32_t)(most_bytes / zone_bytes);
    return flash;
}

void flash_close(struct flash *flash)
{
    if (!flash)
        return;
    image_close(&flash->file);
    free(flash->resident);
    free(flash->dir);
    free(flash);
}

uint64_t flash_bytes(const struct flash *flash)
{
    if (!flash || flash->has_failed)
        return 0;
    return geometry_bytes_of(&flash->geometry,
                             (uint64_t)flash->count * flash->geometry.zone_blocks);
}

bool flash_has(const struct flash *flash, uint32_t block)
{
    return flash && !flash->has_failed && flash->resident[block / flash->geometry.zone_blocks];
}

static bool note_outcome(struct flash *flash, enum status st)
{
    if (st != ST_OK && !atomic_exchange(&flash->has_failed, true))
        env_note(flash->env, NOTE_WARNING, "the cache has failed, and will be filled again: %s",
                 status_text());
    return st == ST_OK;
}

bool flash_read(struct flash *flash, uint32_t block, uint8_t *out)
{
    return flash_has(flash, block) &&
           note_outcome(flash,
                        image_read_blocks(&flash->file, &flash->geometry, range_of(block), out));
}

void flash_write(struct flash *flash, struct range blocks, const uint8_t *content)
{
    if (flash && !flash->has_failed)
        note_outcome(flash, image_write_blocks(&flash->file, &flash->geometry, blocks, content));
}

/* The new file takes the old one's descriptor, which other threads may be using. */
bool flash_recover(struct flash *flash)
{
    struct image fresh = {0};

    if (!flash->has_failed && note_outcome(flash, image_check_closely(&flash->file)))
        return true;
    unlink(flash->file.path);
    if (open_file(flash, flash->file.path, &fresh) == ST_OK &&
        dup3(fresh.fd, flash->file.fd, O_CLOEXEC) >= 0) {
        find_resident(flash);
        flash->has_failed = false;
    }
    image_close(&fresh);
    return !flash->has_failed;
}

static uint32_t claim_of(const struct heat *heat, uint32_t zone)
{
    return heat_is_mostly_read(heat, zone) ? heat->zones[zone].reads : 0;
}

/* The best that is out, or the worst that is in. The number of zones if there is none. */
static uint32_t find_extreme(const struct flash *flash, const struct heat *heat, bool resident,
                             zone_test *may_move, void *context)
{
    uint32_t found = heat->count;

    for (uint32_t zone = 0; zone < heat->count; zone++) {
        uint32_t claim = claim_of(heat, zone);
        bool beats = found == heat->count ||
                     (resident ? claim < claim_of(heat, found) : claim > claim_of(heat, found));

        if (flash->resident[zone] == resident && (resident || claim) && beats &&
            may_move(context, zone))
            found = zone;
    }
    return found;
}

static void evict(struct flash *flash, uint32_t zone)
{
    flash->resident[zone] = false;
    flash->count--;
    flash_write(flash, geometry_zone(&flash->geometry, zone), NULL);
}

/* A newcomer has to be a quarter better, or two zones that are alike would keep changing places. */
bool flash_make_room(struct flash *flash, const struct heat *heat, zone_test *may_move,
                     void *context, uint32_t *zone)
{
    *zone = find_extreme(flash, heat, false, may_move, context);
    while (flash->count >= flash->capacity) {
        uint32_t worst = find_extreme(flash, heat, true, may_move, context);

        if (worst == heat->count ||
            (flash->count == flash->capacity &&
             (*zone == heat->count || 4 * claim_of(heat, *zone) <= 5 * claim_of(heat, worst))))
            return false;
        evict(flash, worst);
    }
    return *zone < heat->count;
}

void flash_admit(struct flash *flash, uint32_t zone)
{
    flash->resident[zone] = true;
    flash->count++;
}
