/* Taking, releasing and inheriting locked files. */
#include "store/disk/claim.h"

#include "base/file.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

/* Until it is locked the file has a hidden name, or it could be taken for a dead process's. */
enum status claim_take(const struct home *home, const char *folder, struct claim *out)
{
    char hidden[sizeof out->name];

    *out = (struct claim){.held = true, .dir = -1, .fd = -1};
    snprintf(hidden, sizeof hidden, ".%016" PRIx64, env_random_below(home->env, UINT64_MAX));
    snprintf(out->name, sizeof out->name, "%s", hidden + 1);

    enum status st = folder_make(home->env, home->dir, folder, 0700, &out->dir);

    if (st == ST_OK)
        st = file_lock(home->env, out->dir, hidden, LOCK_EX, &out->fd);
    if (st == ST_OK && renameat(out->dir, hidden, out->dir, out->name) != 0)
        st = fail_errno("cannot rename %s", hidden);
    if (st != ST_OK) {
        claim_release(out, true);
        status_prefix("in %s/%s", home->path, folder);
    }
    return st;
}

void claim_release(struct claim *claim, bool keep)
{
    if (!claim->held)
        return;
    if (!keep)
        unlinkat(claim->dir, claim->name, 0);
    file_close(&claim->fd);
    file_close(&claim->dir);
    claim->held = false;
}

struct census {
    int dir;
    const struct claim *own;
    struct strings *live;
    claim_heir *heir;
    void *context;
};

static enum status look_at(void *context, const char *name, unsigned char type)
{
    struct census *census = context;
    enum status st = ST_OK;

    (void)type;
    if (*name == '.' || (census->own->held && strcmp(name, census->own->name) == 0))
        return ST_OK;

    int fd = openat(census->dir, name, O_RDWR | O_CLOEXEC);

    if (fd < 0)
        return faccessat(census->dir, name, F_OK, 0) != 0 ? ST_OK
                                                          : fail(ST_IO, "cannot open %s", name);
    if (flock(fd, LOCK_EX | LOCK_NB) != 0)
        strings_add(census->live, name);
    else if (!census->heir || (st = census->heir(census->context, fd)) == ST_OK)
        unlinkat(census->dir, name, 0);
    file_close(&fd);
    return st;
}

enum status claims_survey(const struct home *home, const char *folder, const struct claim *own,
                          struct strings *live, claim_heir *heir, void *context)
{
    struct census census = {-1, own, live, heir, context};
    enum status st = folder_open(home->dir, folder, &census.dir);

    if (st == ST_OK)
        st = folder_list(census.dir, ".", look_at, &census);
    file_close(&census.dir);
    return st == ST_MISSING ? ST_OK : st;
}
