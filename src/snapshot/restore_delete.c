/* `restore --delete`. Only a name that the backup looked for and did not find is deleted: not one
 * that was excluded or unreadable, and nothing in a folder that was not listed. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "src/snapshot/names.h"

#include <string.h>

static enum status delete_one(struct restorer *restorer, const char *path, bool only_included)
{
    const struct restore_options *options = restorer->options;
    struct bytes folder = restorer_locate(restorer, path, SIZE_MAX);
    const char *place = buffer_text(&restorer->place);
    int dir;

    if (restorer_matches(restorer, &options->exclude, path) ||
        site_is_own(&restorer->site, place) ||
        (only_included && !restorer_matches(restorer, &options->include, path)))
        return ST_OK;

    enum status st = site_folder(&restorer->site, 0, folder, &dir);

    if (st == ST_OK && !options->dry_run)
        st = site_remove(&restorer->site, dir, strrchr(place, '/') + 1, place);
    if (st == ST_CONFLICT) {
        env_note(restorer->site.env, NOTE_INFO, "%s", status_text());
        return ST_OK;
    }
    if (st == ST_OK) {
        restorer->totals->deleted++;
        restorer->observer->item(restorer->observer->context, "deleted", path);
    }
    return restorer_judge(restorer, path, st);
}

enum status restore_delete_extras(struct restorer *restorer, const struct node *folder,
                                  const char *path, bool only_included)
{
    struct listing listing = listing_of(restorer->library, &folder->content);
    struct names *names = NULL;
    struct buffer extra = {0};
    int dir;

    restorer_locate(restorer, path, SIZE_MAX);
    if (folder->flags & NODE_UNLISTED ||
        site_folder(&restorer->site, 0, buffer_bytes(&restorer->place), &dir) != ST_OK)
        return ST_OK;

    enum status st = names_read(dir, disk_home(library_disk(restorer->library))->dir, &names);
    struct failure stop = {0};
    unsigned char type;
    bool known;

    for (const char *name; st == ST_OK && stop.status == ST_OK &&
                           (st = names_next(names, &name, &type)) == ST_OK && name;) {
        if ((st = listing_seek(&listing, bytes_of_text(name), &known)) != ST_OK || known)
            continue;
        buffer_set(&extra, bytes_of_text(path));
        path_append(&extra, bytes_of_text(name));
        failure_keep(&stop, delete_one(restorer, buffer_text(&extra), only_included));
    }
    failure_keep(&stop, restorer_judge(restorer, path, st));
    names_free(names);
    listing_free(&listing);
    buffer_free(&extra);
    return failure_raise(&stop);
}
