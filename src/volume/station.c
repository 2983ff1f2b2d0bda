/* A volume's folder, its locks and its binding. */
#include "src/volume/station_parts.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define BINDING_FILE "binding"
#define RESTORING_FILE "restoring"
#define OCCUPANT_LOCK "occupant.lock"
#define REVISION_LOCK "revision.lock"

enum {
    /* Long enough for a killed process to go, and for one that only looks. */
    OCCUPY_WAIT_MS = 2000,
};

static enum status load_binding(const struct station *station, struct binding *out)
{
    struct buffer content = {0};
    enum status st = file_load(station->dir, BINDING_FILE, 2 * (size_t)PATH_MAX, &content);
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, STATION_FORMAT);
    cursor_string(&in, out->image, sizeof out->image);
    cursor_copy(&in, &out->holder, HOLDER_BYTES);
    out->epoch = cursor_u32(&in);
    out->is_partial = cursor_varint(&in, 1);
    out->is_suspect = cursor_varint(&in, 1);

    struct bytes covered = bytes_at(content.data, content.size - in.rest.size);

    cursor_require(&in, cursor_u64(&in) == checksum_of(covered, 0), "its checksum is wrong");
    if (st == ST_OK && (st = cursor_finish(&in)) != ST_OK)
        env_note(station->env, NOTE_WARNING, "%s/" BINDING_FILE " is damaged: %s", station->path,
                 status_text());
    buffer_free(&content);
    if (st != ST_OK)
        *out = (struct binding){0};
    return st == ST_MISSING || st == ST_MALFORMED ? ST_OK : st;
}

/* Called with the lock held, which it releases. */
static enum status store_binding(struct station *station, const struct binding *binding)
{
    struct buffer content = {0};

    buffer_u8(&content, STATION_FORMAT);
    buffer_string(&content, binding->image);
    buffer_add(&content, &binding->holder, HOLDER_BYTES);
    buffer_u32(&content, binding->epoch);
    buffer_u8(&content, binding->is_partial);
    buffer_u8(&content, binding->is_suspect);
    buffer_u64(&content, checksum_of(buffer_bytes(&content), 0));

    enum status st = file_replace(station->env, station->dir, BINDING_FILE, buffer_bytes(&content),
                                  FILE_DURABLE);

    if (st == ST_OK)
        station->binding = *binding;
    if (st == ST_OK && !binding->is_suspect)
        st = station_end_restoring(station);
    pthread_mutex_unlock(station->lock);
    buffer_free(&content);
    return st == ST_OK ? st : fail_within(st, "in %s", station->path);
}

/* Takes the lock. */
static struct binding edit_binding(struct station *station)
{
    pthread_mutex_lock(station->lock);
    return station->binding;
}

enum status station_open(const struct home *home, const struct volume *volume, struct station **out)
{
    struct station station = {
        .env = home->env,
        .id = volume->log.tenant,
        .path = memory_printf("%s/" STATIONS_FOLDER "/%s", home->path, volume_digits(volume).text),
        .dir = -1,
        .occupant_lock = -1,
        .lock = memory_zeroed(1, sizeof(pthread_mutex_t)),
    };
    enum status st = folder_make(home->env, AT_FDCWD, station.path, 0700, &station.dir);

    pthread_mutex_init(station.lock, NULL);
    memcpy(station.name, volume->name, sizeof station.name);
    *out = memory_copy(&station, sizeof station);
    return st == ST_OK ? station_reload(*out) : st;
}

void station_close(struct station *station)
{
    if (!station)
        return;
    file_close(&station->occupant_lock);
    file_close(&station->dir);
    pthread_mutex_destroy(station->lock);
    free(station->lock);
    free(station->path);
    free(station);
}

static enum status remove_unless_image(void *context, const char *name, unsigned char type)
{
    const struct station *station = context;

    (void)type;
    return strstr(name, ".img") ? ST_OK : file_remove(station->env, station->dir, name);
}

enum status station_demolish(struct station *station)
{
    enum status st = folder_list(station->dir, ".", remove_unless_image, station);

    if (st == ST_OK && rmdir(station->path) != 0)
        env_note(station->env, NOTE_INFO, "%s still has images of the volume", station->path);
    return st;
}

const struct tenant *station_id(const struct station *station)
{
    return &station->id;
}

int station_dir(const struct station *station)
{
    return station->dir;
}

char *station_file(const struct station *station, const char *name)
{
    return memory_printf("%s/%s", station->path, name);
}

enum status station_occupy(struct station *station)
{
    enum status st = file_lock_within(station->env, station->dir, OCCUPANT_LOCK, OCCUPY_WAIT_MS,
                                      &station->occupant_lock);

    if (st == ST_CONFLICT)
        return fail(ST_USAGE,
                    "volume %s is in use by another process on this machine; stop that first",
                    station->name);
    if (st == ST_OK)
        st = file_remove(station->env, station->dir, BULLETIN_FILE);
    return st == ST_OK ? station_reload(station) : st;
}

bool station_is_occupied(const struct station *station)
{
    int fd = -1;
    enum status st = file_lock(station->env, station->dir, OCCUPANT_LOCK, LOCK_SH | LOCK_NB, &fd);

    file_close(&fd);
    return st == ST_CONFLICT;
}

enum status station_lock_revisions(const struct station *station, const struct env *env, int *fd)
{
    return file_lock_within(env, station->dir, REVISION_LOCK, INT64_MAX, fd);
}

struct binding station_binding(const struct station *station)
{
    pthread_mutex_lock(station->lock);

    struct binding binding = station->binding;

    pthread_mutex_unlock(station->lock);
    return binding;
}

bool station_is_holder(const struct station *station)
{
    struct binding binding = station_binding(station);

    return !holder_equal(&binding.holder, &(struct holder){{0}});
}

enum status station_reload(struct station *station)
{
    pthread_mutex_lock(station->lock);

    enum status st = load_binding(station, &station->binding);

    pthread_mutex_unlock(station->lock);
    return st;
}

enum status station_bind(struct station *station, const char *image, bool is_partial)
{
    if (strlen(image) >= PATH_MAX)
        return fail(ST_USAGE, "the path of the image is too long");

    struct binding binding = edit_binding(station);

    snprintf(binding.image, sizeof binding.image, "%s", image);
    binding.is_partial = is_partial;
    return store_binding(station, &binding);
}

enum status station_unbind(struct station *station)
{
    return store_binding(station, &(struct binding){.epoch = edit_binding(station).epoch});
}

enum status station_hold(struct station *station, const struct volume *volume)
{
    struct binding binding = edit_binding(station);

    binding.holder = volume ? volume->holder : (struct holder){{0}};
    binding.epoch = volume ? version_counter(&volume->log.version) : binding.epoch;
    binding.is_suspect &= !volume;
    return store_binding(station, &binding);
}

enum status station_note_epoch(struct station *station, uint32_t epoch)
{
    struct binding binding = edit_binding(station);

    binding.epoch = MAX(binding.epoch, epoch);
    return store_binding(station, &binding);
}

enum status station_note_suspect(struct station *station, bool is_suspect)
{
    struct binding binding = edit_binding(station);

    binding.is_suspect = is_suspect;
    return store_binding(station, &binding);
}

enum status station_begin_restoring(struct station *station)
{
    enum status st = station_note_suspect(station, true);

    return st == ST_OK ? file_replace(station->env, station->dir, RESTORING_FILE, bytes_of_text(""),
                                      FILE_DURABLE)
                       : st;
}

enum status station_end_restoring(const struct station *station)
{
    return file_remove(station->env, station->dir, RESTORING_FILE);
}

bool station_is_half_restored(const struct station *station)
{
    return faccessat(station->dir, RESTORING_FILE, F_OK, 0) == 0;
}
