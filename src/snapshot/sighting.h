/* What a backup meets at one step through its sources. */
#pragma once

#include "src/snapshot/beneath.h"
#include "src/snapshot/rules.h"

enum sight {
    SIGHT_END,
    SIGHT_ENTRY, /* Anything but a folder. */
    SIGHT_ENTER,
    SIGHT_LEAVE,
    SIGHT_EXCLUDED,
    SIGHT_OWN,      /* Excluded, as Kith's own. */
    SIGHT_FAILED,   /* Left out, for the reason given. */
    SIGHT_MISSING,  /* A source that cannot be reached, for the reason given. */
    SIGHT_VANISHED, /* It was listed, and then was gone. */
};

#define NO_SOURCE SIZE_MAX

/* Zeroed means empty. It can be filled again and again. */
struct sighting {
    enum sight sight;
    struct shared *folder; /* The path of the folder that it is in, or for SIGHT_ENTER its own. */
    size_t trusted;        /* As beneath_open() has it. */
    struct buffer name;
    size_t source; /* The innermost one that it belongs to. */
    bool has_info, is_source;
    bool followed; /* It is a link, and `info` is of what that leads to. */
    bool unlisted; /* SIGHT_ENTER: not all its entries will be seen. */
    bool marked;   /* A folder with a marker, which excludes all else in it. */
    bool fenced;   /* SIGHT_ENTER: none will, since it is another file system. */
    struct stat info;
    char *why; /* May also be set for a folder that cannot be listed. */
};

void sighting_free(struct sighting *sighting);
/* Exchanges the two, so that their buffers are used again. */
void sighting_swap(struct sighting *to, struct sighting *from);
/* Replaces the contents of `out`. */
const char *sighting_path(const struct sighting *sighting, struct buffer *out);
/* Turns it into a failure with errno as the reason, or into SIGHT_VANISHED if that is
 * the reason. */
void sighting_fail(struct sighting *sighting, const char *doing);
/* Fetches an entry's status if the explorer has not, and applies the rules that need it. */
void sighting_complete(struct sighting *sighting, const struct rules *rules,
                       struct beneath *beneath);
/* Files may vanish without blame, but not because their whole source has. Give it each sighting
 * once all before that have been read. */
void sighting_confirm_source(struct sighting *sighting);
