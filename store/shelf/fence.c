/* The files in an owner's folder of fences. */
#include "store/shelf/fence.h"

#include "base/file.h"
#include "store/shelf/locker.h"

#include <stdio.h>
#include <string.h>

struct fence_path fence_path(const struct tenant *tenant, const struct version *version)
{
    char whose[2 * TENANT_BYTES + 1], which[2 * VERSION_BYTES + 1];
    struct fence_path path;

    snprintf(path.text, sizeof path.text, FENCES_FOLDER "/%s-%s",
             bytes_to_hex(bytes_at(tenant, TENANT_BYTES), whose),
             bytes_to_hex(bytes_at(version, VERSION_BYTES), which));
    return path;
}

bool fence_parse(const char *name, const struct tenant *tenant, struct version *out)
{
    const char *dash = strchr(name, '-');

    return dash && bytes_from_hex(dash + 1, out, VERSION_BYTES) &&
           strcmp(name, fence_path(tenant, out).text + sizeof FENCES_FOLDER) == 0;
}

enum status fence_admits(const struct version *newest, const struct version *version)
{
    return version_compare(newest, version) > 0
               ? fail(ST_STALE, "a newer writer has taken the volume over")
               : ST_OK;
}

struct search {
    const struct tenant *tenant;
    struct version newest, oldest;
    size_t ours, all;
};

static enum status consider(void *context, const char *name, unsigned char type)
{
    struct search *search = context;
    struct version version;

    (void)type;
    search->all++;
    if (!fence_parse(name, search->tenant, &version))
        return ST_OK;
    if (version_compare(&version, &search->newest) > 0)
        search->newest = version;
    if (!search->ours++ || version_compare(&version, &search->oldest) < 0)
        search->oldest = version;
    return ST_OK;
}

static enum status look(int dir, const struct tenant *tenant, struct search *out)
{
    *out = (struct search){.tenant = tenant};

    enum status st = folder_list(dir, FENCES_FOLDER, consider, out);

    return st == ST_MISSING ? ST_OK : st;
}

static enum status erect(const struct env *env, int dir, const struct fence_path *path)
{
    int folder = -1, fd = -1;
    enum status st = folder_make(env, dir, FENCES_FOLDER, 0700, &folder);

    if (st == ST_OK && (fd = file_create(env, dir, path->text, O_WRONLY)) < 0)
        st = fail_errno("cannot make %s", path->text);
    if (st == ST_OK)
        st = file_sync(env, fd, path->text);
    if (st == ST_OK)
        st = folder_sync(env, folder, ".");
    st = locker_classify(st);
    file_close(&fd);
    file_close(&folder);
    return st;
}

/* One that is there is made again all the same: its first sync may have failed. */
enum status fence_raise(const struct env *env, int dir, const struct tenant *tenant,
                        const struct version *version, struct version *newest)
{
    struct fence_path path = fence_path(tenant, version);
    struct search found;
    enum status st = look(dir, tenant, &found);

    if (st == ST_OK && !found.ours && found.all >= FENCES_MAX)
        return fail(ST_FULL, "it keeps track of %d volumes already", FENCES_MAX);
    if (st == ST_OK && version_compare(version, &found.newest) >= 0)
        st = erect(env, dir, &path);
    while (st == ST_OK && (st = look(dir, tenant, &found)) == ST_OK && found.ours > 1)
        st = file_remove(env, dir, fence_path(tenant, &found.oldest).text);
    *newest = found.newest;
    return st;
}

enum status fence_check(int dir, const struct tenant *tenant, const struct version *version)
{
    struct search found;
    enum status st = look(dir, tenant, &found);

    return st == ST_OK ? fence_admits(&found.newest, version) : st;
}
