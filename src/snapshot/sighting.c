/* Completing a sighting, and noticing that what it saw has gone. */
#include "src/snapshot/sighting.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"

#include <errno.h>
#include <stdlib.h>

void sighting_free(struct sighting *sighting)
{
    shared_release(sighting->folder);
    buffer_free(&sighting->name);
    free(sighting->why);
    *sighting = (struct sighting){0};
}

void sighting_swap(struct sighting *to, struct sighting *from)
{
    struct sighting before = *to;

    *to = *from;
    *from = before;
}

const char *sighting_path(const struct sighting *sighting, struct buffer *out)
{
    buffer_set(out, shared_bytes(sighting->folder));
    if (sighting->sight != SIGHT_ENTER && sighting->name.size)
        path_append(out, buffer_bytes(&sighting->name));
    return buffer_text(out);
}

void sighting_fail(struct sighting *sighting, const char *doing)
{
    bool gone = errno == ENOENT && !sighting->is_source;

    status_explain_errno("cannot %s", doing);
    sighting->sight = gone ? SIGHT_VANISHED : SIGHT_FAILED;
    memory_replace(&sighting->why, status_text());
}

void sighting_complete(struct sighting *sighting, const struct rules *rules,
                       struct beneath *beneath)
{
    if (sighting->sight != SIGHT_ENTRY)
        return;

    int dir = sighting->has_info
                  ? 0
                  : beneath_open(beneath, shared_bytes(sighting->folder), sighting->trusted);

    if (!sighting->has_info && (dir < 0 || fstatat(dir, buffer_text(&sighting->name),
                                                   &sighting->info, AT_SYMLINK_NOFOLLOW) != 0)) {
        sighting_fail(sighting, "look at it");
    } else if (S_ISDIR(sighting->info.st_mode)) {
        sighting->sight = SIGHT_FAILED;
        memory_replace(&sighting->why, "it turned into a folder during the backup");
    } else if (rules->has_size_limit && !sighting->is_source && S_ISREG(sighting->info.st_mode) &&
               (uint64_t)sighting->info.st_size > rules->size_limit) {
        sighting->sight = SIGHT_EXCLUDED;
    }
}

void sighting_confirm_source(struct sighting *sighting)
{
    if (sighting->sight != SIGHT_LEAVE || !sighting->is_source)
        return;

    struct beneath afresh = {0};
    struct stat now;
    int dir = beneath_open(&afresh, shared_bytes(sighting->folder), sighting->folder->size);

    /* One that may not be opened is still there, and has been named for that. */
    if (dir < 0 ? errno != EACCES
                : fstat(dir, &now) != 0 || now.st_dev != sighting->info.st_dev ||
                      now.st_ino != sighting->info.st_ino) {
        sighting->unlisted = true;
        memory_replace(&sighting->why, "it was moved, removed or unmounted during the backup");
    }
    beneath_free(&afresh);
}
