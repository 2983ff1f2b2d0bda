/* Where a path of the snapshot goes, which patterns name it, and counting what came of it. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"

#include <string.h>

struct bytes restorer_locate(struct restorer *restorer, const char *path, size_t size)
{
    struct buffer *place = &restorer->place;
    size_t length = strnlen(path, size), skip = MIN(restorer->strip + 1, length);

    buffer_set(place, bytes_of_text(restorer->site.path));
    if (length > skip)
        path_append(place, bytes_at(path + skip, length - skip));

    const char *text = buffer_text(place);
    size_t slash = (size_t)(strrchr(text, '/') - text);

    return bytes_at(text, MAX(slash, 1));
}

const char *restorer_place(struct restorer *restorer, const char *path)
{
    restorer_locate(restorer, path, SIZE_MAX);
    return buffer_text(&restorer->place);
}

enum status restorer_open_folder(struct restorer *restorer, const char *path, int *dir)
{
    return site_folder(&restorer->site, 0, bytes_of_text(restorer_place(restorer, path)), dir);
}

enum status restorer_judge(struct restorer *restorer, const char *path, enum status outcome)
{
    if (outcome == ST_OK || outcome == ST_INTERRUPTED || outcome == ST_CACHE)
        return outcome;
    if (outcome == ST_FULL)
        return fail_within(ST_IO, "cannot restore %s", path);
    restorer->totals->problems++;
    restorer->totals->unfetched += is_unreadable(outcome);
    restorer->totals->awaits_partners |= outcome == ST_NO_QUORUM;
    restorer->observer->problem(restorer->observer->context, path, status_text());
    return ST_OK;
}

void restorer_advance(struct restorer *restorer, uint64_t bytes)
{
    restorer->bytes_done += bytes;
    restorer->observer->progress(restorer->observer->context,
                                 &(struct progress){restorer->totals->files, restorer->bytes_done,
                                                    restorer->expected.files,
                                                    restorer->expected.bytes});
}

void restorer_count(struct restorer *restorer, uint64_t size)
{
    restorer->totals->files++;
    restorer->totals->bytes += size;
    restorer_advance(restorer, 0);
}

bool restorer_matches(const struct restorer *restorer, const struct patterns *patterns,
                      const char *path)
{
    if (!patterns->count || strlen(path) <= restorer->strip)
        return false;
    return patterns_match(patterns, path, 0) ||
           (restorer->strip && patterns_match(patterns, path + restorer->strip, 0));
}

bool restorer_reaches_below(const struct restorer *restorer, const struct patterns *patterns,
                            const char *path)
{
    return patterns_reach_below(patterns, path) ||
           patterns_reach_below(patterns, path + MIN(restorer->strip, strlen(path)));
}
