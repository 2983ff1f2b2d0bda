/* The record of one backup, and the list of them all. */
#pragma once

#include "base/text.h"
#include "src/snapshot/node.h"
#include "store/disk/draft.h"

enum {
    KIND_SNAPSHOT = KIND_ANCHOR,
    SNAPSHOT_SHORT_ID = 8,
    TAGS_MAX = 256,
    TAG_BYTES_MAX = 255,
    /* Longer lists of sources are recorded as the folder that they have in common. */
    SOURCES_BYTES_MAX = 256 << 10,
};

enum snapshot_state {
    SNAPSHOT_COMPLETE,
    SNAPSHOT_PARTIAL, /* Something could not be read. */
    SNAPSHOT_SUSPECT, /* A source has all but vanished. */
};

struct tally {
    uint64_t files; /* All but folders. */
    uint64_t bytes;
};

/* Zeroed means empty. */
struct snapshot {
    char id[2 * DIGEST_BYTES + 1];
    uint64_t sequence; /* Orders snapshots, whatever the clock said. */
    int64_t time_ms;
    enum snapshot_state state;
    /* A source had all but vanished. True of every suspect snapshot, and of a partial one whose
     * source was missing altogether. Such a snapshot pushes no sound one out. */
    bool depleted;
    char host[NAME_BYTES_MAX + 1];
    char job[NAME_BYTES_MAX + 1]; /* Empty if none made it. */
    struct strings tags, paths;
    struct tally *tallies; /* One for each path. */
    struct tally total;
    struct piece tree; /* The entries of "/". */
    bool root_listed;  /* They are all that "/" had. */
};

void snapshot_free(struct snapshot *snapshot);
const char *snapshot_state_name(enum snapshot_state state);
struct node snapshot_root(const struct snapshot *snapshot);
bool snapshot_same_paths(const struct snapshot *a, const struct snapshot *b);
/* They have the same paths, or are from the same job. */
bool snapshot_same_series(const struct snapshot *ours, const struct snapshot *other);
/* NULL unless the path is one of its sources. */
const struct tally *snapshot_tally(const struct snapshot *snapshot, const char *path);
/* Does the path lie within one of its sources, or one of them within it? */
bool snapshot_touches(const struct snapshot *snapshot, const char *path);
/* The first source of `other` that lies within none of this one's, or NULL. */
const char *snapshot_lacks(const struct snapshot *snapshot, const struct snapshot *other);
MUST_CHECK enum status snapshot_check_tags(const struct strings *tags);

/* All but the id. Free `out` in any case. */
void snapshot_encode(const struct snapshot *snapshot, struct buffer *out);
MUST_CHECK enum status snapshot_decode(struct bytes record, struct snapshot *out);

/* Gives it its id, and adds it to the draft. */
MUST_CHECK enum status snapshot_put(struct draft *draft, struct snapshot *snapshot);
MUST_CHECK enum status snapshot_remove(struct draft *draft, const struct snapshot *snapshot);

/* Oldest first. Zeroed means empty. */
struct snapshots {
    struct snapshot *items;
    size_t count;
};

/* Replaces `out` with what the cached catalog has; it does not catch up. Free `out` in any case. */
MUST_CHECK enum status snapshots_load(struct disk *disk, struct snapshots *out);
void snapshots_sort(struct snapshots *snapshots);
void snapshots_free(struct snapshots *snapshots);
/* NULL if there is none. */
const struct snapshot *snapshots_last_of_job(const struct snapshots *snapshots, const char *job,
                                             const char *host);
/* Is this one the last of its host and paths, leaving aside depleted ones after it? */
bool snapshots_is_current(const struct snapshots *snapshots, size_t index);

/* Narrows a list down. Each part that is not empty must match in one of its items. */
struct snapshot_filter {
    struct strings tags; /* An item is tags with commas between, and matches if all are there. */
    struct strings paths, hosts;
    const char *job; /* May be NULL. */
};

void snapshot_filter_free(struct snapshot_filter *filter);
bool snapshot_has_tags(const struct snapshot *snapshot, const struct strings *lists);
bool snapshot_matches(const struct snapshot *snapshot, const struct snapshot_filter *filter);

/* `name` is an id, a unique prefix of one, or "latest": the last that passes `filter`, which may be
 * NULL, and that has `path`, which may be too. ST_MISSING or ST_USAGE otherwise. */
MUST_CHECK enum status snapshots_find(const struct snapshots *snapshots, const char *name,
                                      const struct snapshot_filter *filter, const char *path,
                                      const struct snapshot **out);
/* Above all of these, whatever the clock says. With a right clock it is also above those that are
 * out of sight: another machine's, and forgotten ones that may be revived. */
uint64_t snapshots_next_sequence(const struct snapshots *earlier, const struct env *env);
