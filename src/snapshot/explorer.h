/* Goes through the sources from "/" down, in the order of a snapshot's tree, and applies the rules.
 * It holds no descriptor for the folders that it is in, so depth costs only memory. It leaves the
 * status of plain files to scan.h, which fetches many at once. */
#pragma once

#include "src/snapshot/beneath.h"
#include "src/snapshot/sources.h"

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
    bool has_info, is_source, followed;
    bool unlisted; /* SIGHT_ENTER: not all its entries will be seen. */
    bool fenced;   /* SIGHT_ENTER: none will, since it is another file system. */
    struct stat info;
    char *why; /* May also be set for a folder that cannot be listed. */
};

void sighting_free(struct sighting *sighting);
/* Makes `to`, which is empty or was filled before, what `from` was, and `from` the reverse. */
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

struct explorer;

/* Borrows both. With `images`, a link that is a source is followed whatever it leads to. */
struct explorer *explorer_new(const struct sources *sources, const struct rules *rules, bool images,
                              int spill_dir);
void explorer_free(struct explorer *explorer);
void explorer_next(struct explorer *explorer, struct sighting *out);
