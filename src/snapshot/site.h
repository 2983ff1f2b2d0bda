/* The folder that a restore writes into. All is done relative to descriptors of folders below it,
 * and no link there is followed. Each worker of the pool uses it under its own number. */
#pragma once

#include "base/pool.h"
#include "base/text.h"
#include "src/snapshot/beneath.h"
#include "src/snapshot/node.h"
#include "src/snapshot/xattrs.h"
#include "store/disk/home.h"

struct site {
    const struct env *env;
    char *path; /* Absolute, and without links. */
    bool fresh; /* It was empty, so nothing in it can be in the way. */
    bool privileged;
    mode_t found_mode;  /* To give back when it is closed, or 0. */
    uint64_t salt;      /* Of temporary names. Set it after opening. */
    struct strings own; /* Kith's home, shelf and folder partners. */
    struct beneath beneath[POOL_WORKERS_MAX];
    atomic_bool kept_owner; /* Some entry could not be given its owner. */
};

/* Makes the folder, unless this is a dry run. */
MUST_CHECK enum status site_open(struct site *site, const struct home *home, const char *target,
                                 bool dry_run);
/* Before anything is written. `folder` is the one that the site stands for, or NULL. */
void site_prepare(struct site *site, const struct node *folder);
void site_close(struct site *site);

/* Opens a folder at or below the site. The descriptor lasts until that worker's next call. */
MUST_CHECK enum status site_folder(struct site *site, unsigned worker, struct bytes path, int *dir);
/* Lets us write in a folder that has this mode, if it is ours. If not, the write will say so. */
void site_open_up(const struct site *site, int dir, const char *name, mode_t mode);
void site_shut_again(const struct site *site, int dir, const char *name, mode_t mode);
/* The path is, or lies in, something of Kith's own that is in use. */
bool site_is_own(const struct site *site, const char *path);
/* ST_CONFLICT if something of Kith's own lies in `path`. */
MUST_CHECK enum status site_check_removal(const struct site *site, const char *path);
/* Moves an entry of ours to `name` in `folder`, in place of whatever is there. */
MUST_CHECK enum status site_replace(const struct site *site, int dir, const char *from,
                                    struct bytes folder, const char *name);
/* Owner, attributes, mode and times, in the order in which none undoes another. */
MUST_CHECK enum status site_dress(struct site *site, struct handle handle, const struct node *node);

struct temporary_name {
    char text[32];
};

/* The same for the same node and salt, so that an interrupted restore finds its work again. */
struct temporary_name site_temporary_name(const struct site *site, const struct node *node);
/* Failures that every other entry would meet too become ST_FULL, and end the restore. */
enum status site_classify(enum status status);
